#!/usr/bin/env bats
# Commands beside `mraid serve`, which run inside it.

load helpers
load pool
load drives
load server

# Set by the helpers.
declare -g server job writer

setup() {
	common_setup
	make_pool
	store_random v 8M
}

# transcript: what a run of commands prints, and how each exits.
transcript() {
	local line
	while read -r line; do
		eval "mraid $line" 2>&1 </dev/null && echo 0 || echo $?
	done <<-'EOF'
		import w v.bin
		import w v.bin
		import x missing
		import v - --replace
		--json export w 'a copy'
		export w tank/d0.img
		export w - --length 1k | cksum
		volume resize w 1M
		volume rename w u
		group create g v u
		policy add p --threshold 2 --volume v
		set stall.hedge off
		--json --read-only scrub --volume v
		scrub --volume u
		--read-only import y v.bin
		backup saved --group g >/dev/null
		volume delete u --force
		restore saved u
		drive suspend d2
		drive resume d2
		volume delete u --dry-run
		cst
	EOF
}

@test "commands print and exit as they do without a server" {
	local directory=$PWD
	mkdir alone served
	cp -a tank v.bin alone
	cp -a tank v.bin served
	cd alone
	MRAID_POOL=tank transcript >../alone.txt
	cd ../served
	export MRAID_POOL=tank
	serve --all
	transcript >../served.txt
	assert_same_file 'a copy' v.bin
	stop_server
	cd "$directory"
	diff alone.txt served.txt
	grep -q "Imported 8 MiB as w" served.txt
}

@test "a pipe from one job into another, and paths, descriptors and the umask are the caller's" {
	serve v
	mraid export v - | mraid import b -
	mkdir elsewhere
	cd elsewhere
	(umask 077 && mraid -p ../tank export b b.bin)
	assert_same_file b.bin ../v.bin
	assert_equal "$(stat -c %a b.bin)" 600
	mraid import c <(cat b.bin)
	mraid export c >(cat >c.bin)
	wait $!
	assert_same_file c.bin ../v.bin
	truncate -s 32M new.img
	mraid drive add new.img
	assert_equal "$(realpath "$(drive_key d8 location)")" "$(realpath new.img)"
	cd "$OLDPWD"
	stop_server
	[[ ! -e s && ! -e tank/control.sock ]]
}

@test "a job shows its progress on the caller's terminal, and reads what is typed there" {
	serve v
	on_terminal 'mraid scrub --rate 12M' >screen
	grep -q 'scrub \[#*-*\]' screen
	expect_exit 2 on_terminal 'mraid export v -'
	printf 'typed\n\4' | script --quiet --return --command 'mraid import typed -' /dev/null
	assert_equal "$(mraid export typed -)" typed
}

@test "jobs and status list what runs, and a cancelled job exits with 1" {
	expect_exit 0 mraid jobs --json
	assert_json '[.served, .jobs]' '[false,[]]'
	expect_exit 1 mraid jobs cancel 1
	serve v
	stay_connected v
	start_job scrub --rate 64k
	wait_until bash -c 'mraid jobs --json | jq -e ".jobs[0].done_bytes > 0"'
	expect_exit 0 mraid status --json
	assert_json '.server | [.pid, .address, .clients[0].volume, .clients[0].host, .jobs[0].command]' \
		"[$server,\"s\",\"v\",\"$(id -un)\",\"scrub --rate 64k\"]"
	expect_exit 0 mraid status
	assert_output_has "1 client, 1 job"
	mraid volume create beside 1M
	mraid jobs cancel "$(query '.jobs[0].id' jobs)"
	end_job 1
	grep -q cancelled job.err
	has_jobs 0
	expect_exit 1 mraid jobs cancel 99
}

@test "Ctrl-C, or a killed caller, ends that job and nothing else" {
	serve v
	start_job scrub --rate 64k
	for signal in INT KILL; do
		start_stuck_import half
		kill "-$signal" "$writer"
		# As when the whole pipeline is signalled: the input ends at the same moment.
		end_stuck_import "$([[ $signal == INT ]] && echo 1 || echo 137)"
		wait_until has_jobs 1
		assert_equal "$(query '[.volumes[].name]' volume list)" '["v"]'
	done
	has_job scrub
	kill -KILL "$job"
	wait_until has_jobs 0
	nbdcopy "$(uri v)" - | cmp - v.bin
	expect_exit 0 mraid check
}

@test "an export gives one instant, and its idle reader holds up nobody" {
	serve v
	io v 'write -P 1 7M 4k'
	paint v.bin 1 7M 4k
	start_stuck_reader export v -
	io v 'write -P 2 0 8M' flush 'discard 6M 2M'
	expect_exit 0 mraid scrub
	mraid drive kill d1
	expect_exit 0 mraid rebuild
	expect_exit 0 mraid check
	expect_exit 75 mraid volume delete v
	assert_stderr_has "another command is reading it"
	finish_reading
	end_job 0
	assert_same_file got v.bin
	stop_server
	assert_equal "$(query .pool.used_bytes status)" $((6 << 20))
}

@test "in a full pool the clients' writes go on, and the export that was in their way says so" {
	random_file filler 200M
	store_random large 48M
	fill_pool filler
	serve large
	start_stuck_reader export large -
	io large 'write -P 2 0 24M' 'write -P 2 24M 24M' flush
	finish_reading
	end_job 75
	grep -q "too full" job.err
	io large 'read -P 2 0 24M' 'read -P 2 24M 24M'
}

@test "an import that waits for its input holds its volume, and nothing else" {
	store_random w 1M
	serve --all
	start_stuck_import w --replace
	io v 'write -P 3 0 1M' flush
	expect_exit 1 mraid volume create v 1M
	expect_exit 75 mraid volume resize w 2M
	assert_stderr_has "another command is writing to it"
	expect_exit 1 nbdinfo "$(uri w)"
	end_stuck_import 0
	nbdcopy "$(uri w)" - | cmp - fed.bin
	expect_exit 0 mraid check
}

@test "a volume that a client has open is not replaced, shrunk or deleted, but may grow" {
	observe -q backup saved
	serve v
	stay_connected v 'write -P 4 0 4k'
	paint v.bin 4 0 4k
	for line in 'import v v.bin --replace' 'write v v.bin --offset 0' 'volume resize v 1M' 'volume delete v' \
		'restore saved --replace'; do
		# shellcheck disable=SC2086 # The words of a command.
		expect_exit 75 mraid $line
		assert_stderr_has "a client has it open"
	done
	mraid volume resize v 9M
	truncate -s 9M v.bin
	nbdcopy "$(uri v)" - | cmp - v.bin
}

@test "when the server stops or is killed its callers exit with 75, and a scrub goes on from there" {
	serve v
	start_job scrub --rate 1M --percent 99
	wait_until bash -c 'mraid jobs --json | jq -e ".jobs[0].done_bytes > 3000000"'
	stop_server
	end_job 75
	grep -q "server is stopping" job.err
	expect_exit 0 mraid scrub --percent 99 --json
	assert_json '.checked_bytes < 11 * 1024 * 1024'

	serve v
	start_job scrub --rate 64k
	stop_server KILL 137
	end_job 75
	[[ -S tank/control.sock ]]
	expect_exit 0 mraid scrub
	serve v
	expect_exit 0 mraid check
}

@test "a command that a dying server never read runs by itself" {
	local moment dying
	for moment in before-request after-request; do
		in_background "$(compiled dying_server -I "$REPO/lib")" tank "$moment" >"$moment.out"
		dying=$!
		wait_until test -s "$moment.out"
		expect_exit 0 mraid volume create "$moment" 1M
		wait "$dying"
	done
	assert_equal "$(query '[.volumes[].name]' volume list)" '["v","before-request","after-request"]'
}

@test "a batch is all or nothing inside the server" {
	printf '[q]\nthreshold = 3\n' >policies
	serve --all
	stay_connected v
	expect_exit 75 mraid shell <<<$'begin\nvolume create a 1M\nvolume delete v\ncommit'
	assert_stderr_has "the batch was undone"
	expect_exit 0 mraid shell <<<$'begin\nvolume create b 1M\npolicy load policies\ncommit\nscrub'
	assert_output_has "Committed 2 changes."
	assert_equal "$(query '[.volumes[].name]' volume list)" '["v","b"]'
	assert_equal "$(query '[.policies[].name]' policy list)" '["q"]'
	assert_equal "$(nbdinfo --list --json "$(uri v)" | jq -c '[.exports[]["export-name"]]')" '["v","b"]'
}

@test "a scrub inside the server sees what has befallen the drives since it started" {
	serve v
	corrupt_chunk v 0
	dd if=/dev/urandom of=tank/d4.img bs=4k count=1 conv=notrunc status=none
	expect_exit 0 mraid scrub --json
	assert_json .repaired_chunks 2
	truncate -s 64M tank/d2.img
	mraid drive grow d2
	mraid check --repair
	mraid inject add d3 soft
	mraid scrub 2>/dev/null || true
	(($(drive_key d3 soft_errors) > 0))
	nbdcopy "$(uri v)" - | cmp - v.bin
}

@test "two jobs that move data take turns" {
	serve v
	start_job drive remove d1 --rate 16k
	wait_until bash -c 'mraid jobs --json | jq -e ".jobs[0].total_bytes > 0"'
	in_background mraid rebuild >second.out 2>second.err
	local second=$!
	wait_until grep -q "waiting for another job" second.err
	kill -INT "$job"
	end_job 1
	wait "$second"
	assert_state d1 gone
	stop_server
	assert_survives_any_two v
}

@test "the resident owner needs no nbdkit, reports to systemd, and cares for the pool" {
	local long=$PWD/a-directory-whose-name-is-so-long/that-no-address-of-a-socket-could-hold-the-path/of-the-pool
	mkdir -p "$long"
	mv tank "$long"
	use_pool "$long/tank"
	in_background "$(compiled notify_listener)" notify >notified
	wait_until test -S notify
	in_background env PATH=/nowhere NOTIFY_SOCKET="$PWD/notify" "$MRAID" serve --care >server.out 2>server.err
	server=$!
	wait_until grep -qx READY=1 notified
	assert_equal "$(stat -c %a "$long/tank/control.sock")" 600
	expect_exit 75 mraid serve
	mraid import w v.bin
	wait_until bash -c 'mraid history | grep -q "scrub checked"'
	assert_equal "$(query .server.care status)" true
	stop_server
	wait_until grep -qx STOPPING=1 notified
	assert_equal "$(query .server status)" null
	expect_exit 2 mraid serve v
	expect_exit 2 mraid serve --socket s
}

@test "a server that cannot make its socket serves all the same, and a read-only one runs nothing" {
	mkdir tank/control.sock
	serve v
	assert_server_said "other commands will find the pool busy"
	expect_exit 75 mraid scrub
	nbdcopy "$(uri v)" - | cmp - v.bin
	stop_server
	rmdir tank/control.sock
	serve v --read-only
	expect_exit 75 mraid scrub
	expect_exit 0 mraid --read-only scrub
	assert_equal "$(query .server.read_only status)" true
}

@test "another user cannot send commands, and root's run as the server's user" {
	((EUID == 0)) || skip "needs root, to be two users"
	local nobody=(setpriv --reuid=65534 --regid=65534 --clear-groups) home
	home=$(mktemp -d /tmp/mraid-users.XXXXXX)
	at_teardown rm -rf "$home"
	cp -a tank "$MRAID" "$home"
	chown -R 65534 "$home"
	chmod -R a+rwX "$home"
	use_pool "$home/tank"
	in_background "${nobody[@]}" env -C "$home" ./mraid serve >server.out 2>server.err
	server=$!
	wait_until test -s server.out
	chmod 666 "$home/tank/control.sock"
	expect_exit 75 setpriv --reuid=65533 --regid=65533 --clear-groups env -C "$home" ./mraid scrub
	chmod 700 .
	mraid import secret v.bin
	mraid export secret copy
	assert_equal "$(stat -c %u copy)" 0
	assert_same_file copy v.bin
	stop_server
}
