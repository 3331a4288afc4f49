#!/usr/bin/env bats
# Snapshots that are taken, read and deleted while clients write, and served pools that they fill.

load helpers
load pool
load server

# repeatedly COMMAND...: in the background, until end_load. It returns after the first round.
repeatedly() {
	local mark=round.${#loads[@]}
	# shellcheck disable=SC2016 # The inner shell expands it.
	in_background bash -c 'until [[ -e enough ]]; do "$@" || exit; touch "$0"; done' "$mark" "$@" >>load.log 2>&1
	loads+=("$!")
	wait_until test -e "$mark"
}

# start_writer VOLUME: fio writes at random and verifies.
start_writer() {
	repeatedly fio --name=load --thread --ioengine=nbd --uri="$(uri "$1")" --rw=randwrite --size=4M \
		--bsrange=4k-128k --iodepth=4 --fsync=8 --verify=crc32c --verify_backlog=16 \
		--verify_state_save=0 --randrepeat=0
}

# start_reader NAME FILE
start_reader() {
	repeatedly qemu-img compare -q -f raw -F raw "$(uri "$1")" "$2"
}

end_load() {
	local pid
	touch enough
	for pid in "${loads[@]}"; do wait "$pid" || fail "$(tail -n 40 load.log)" "$(<server.err)" || return; done
}

first_byte() {
	mraid export "$1" - --length 1 | od -An -tu1 | tr -d ' '
}

pool_key() {
	query ".pool.$1" status
}

@test "a snapshot has what was flushed, and keeps it when the server is killed" {
	make_pool
	store_random v 2M
	serve v
	stay_connected v 'write -P 1 4k 300k' flush
	paint v.bin 1 4k 300k
	mraid snapshot create v@s
	io v 'write -P 2 1M 4k'
	assert_equal "$(query '.ranges | map("\(.offset_bytes)+\(.length_bytes)") | join(" ")' snapshot diff v@s v)" \
		1048576+262144
	assert_equal "$(query '.snapshots[0].unique_bytes' snapshot list)" 262144
	stop_server KILL 137
	assert_volume v@s v.bin
	assert_consistent
}

# count_up: writes 1, 2, … to a and then to b, each with a flush. So b never has more than a, nor two less.
count_up() {
	local i
	for ((i = 1; i < 256; i++)); do
		[[ ! -e enough ]] || return 0
		io a "write -q -P $i 0 4k" && io b "write -q -P $i 0 4k" && echo "$i" >>counted || return
	done
}

# snapshot_a_group POOL: that has the member b.
snapshot_a_group() {
	local round flushed a b
	in_background count_up
	loads+=("$!")
	wait_until test -s counted
	for round in 1 2 3 4 5 6; do
		flushed=$(tail -n 1 counted)
		mraid --wait 30s snapshot create --group g --name "$round"
		a=$(first_byte "a@$round") b=$(MRAID_POOL=$1 first_byte "b@$round")
		((b >= flushed && (a == b || a == b + 1))) || fail "a has $a and b has $b, after $flushed was flushed"
	done
	end_load
}

@test "a group is taken at one instant while clients write" {
	make_pool
	mraid volume create a 1M
	mraid volume create b 1M
	mraid group create g a b
	serve --all
	snapshot_a_group tank
}

@test "a group in two served pools is taken at one instant" {
	make_pool vault --drives 3 --size 32M
	mraid volume create b 1M
	make_pool tank --drives 2 --size 32M
	mraid volume create a 1M
	mraid -p tank -p vault group create g tank/a vault/b
	in_background mraid -p vault serve b --socket s-b >vault.out 2>vault.err
	wait_until test -s vault.out
	serve a
	ln -s s s-a
	# shellcheck disable=SC2317 # `io` calls it.
	uri() { echo "nbd+unix:///$1?socket=s-$1"; }
	snapshot_a_group vault
}

# churn DRIVES: the oldest snapshot is read through a long chain, which changes under it.
churn() {
	local i
	make_pool tank --drives "$1" --size 128M
	store_random v 4M
	mraid snapshot create v@first
	serve --all
	start_writer v
	start_reader v@first v.bin
	for i in 1 2 3 4 5 6; do
		mraid snapshot create "v@$i"
		mraid export "v@$i" "$i.bin"
	done
	mraid volume copy v@3 copy
	start_reader v@2 2.bin
	start_reader copy 3.bin
	mraid snapshot delete v@3 v@5
	mraid snapshot rename v@4 four
	expect_exit 0 mraid snapshot diff v@1 v
	expect_exit 0 mraid scrub
	mraid export v@1 - | cmp - 1.bin
	mraid export v@four - | cmp - 4.bin
	mraid snapshot delete v@1 v@four
	mraid export v@6 - | cmp - 6.bin
	expect_exit 0 mraid check
	end_load
	stop_server
	assert_volume v@first v.bin
	assert_volume copy 3.bin
	assert_consistent
}

@test "snapshots come and go under writers and readers, on 2 drives" {
	churn 2
}

@test "snapshots come and go under writers and readers, on 3 drives" {
	churn 3
}

@test "snapshots come and go under writers and readers, on 5 drives" {
	churn 5
}

@test "an export of a snapshot outlasts writes, a rollback and its neighbours, and keeps it" {
	make_pool
	store_random v 24M
	mraid snapshot create v@older v@s v@newer
	serve v
	io v 'write -P 1 0 12M'
	start_stuck_reader export v@s -
	io v 'write -P 2 6M 18M'
	mraid snapshot create v@later
	wait_until mraid snapshot rollback v@older
	io v 'write -P 3 0 24M'
	mraid snapshot delete v@older v@newer v@later
	expect_exit 75 mraid snapshot delete v@s
	assert_stderr_has "another command is reading it"
	expect_exit 75 mraid volume delete v --snapshots
	finish_reading
	end_job 0
	assert_same_file got v.bin
	assert_consistent
}

@test "an export of a volume outlasts its rollback, and leaves no snapshot behind" {
	make_pool
	mraid set undo.keep 0
	store_random v 24M
	mraid snapshot create v@s
	random_file new.bin 24M
	mraid import v new.bin --replace
	serve v
	start_stuck_reader export v -
	mraid snapshot rollback v@s
	io v 'write -P 3 20M 4M'
	assert_equal "$(query '[.snapshots[].name] | join(" ")' snapshot list)" s
	finish_reading
	end_job 0
	assert_same_file got new.bin
	stop_server
	mraid snapshot delete v@s
	assert_equal "$(pool_key used_bytes)" $((24 << 20))
}

# fill_past_undo DRIVES: a client gets all that a pool takes which never had an undo point.
fill_past_undo() {
	local room volume
	make_pool tank --drives "$1" --size 32M
	room=$(($(pool_key capacity_bytes) * 9 / 10 >> 20))
	for volume in one two; do
		store_random "$volume" $((room / 3))M
		mraid volume resize "$volume" 0
	done
	(($(pool_key undo_bytes) >= 2 * (room / 3) << 20))
	mraid volume create v "${room}M"
	random_file v.bin "${room}M"
	serve v --cache 4M
	nbdcopy --flush v.bin "$(uri v)"
	stop_server
	assert_equal "$(<server.err)" ""
	assert_equal "$(pool_key undo_bytes)" 0
	assert_volume v
	assert_consistent
}

@test "clients get the space of undo points, on 2 drives" {
	fill_past_undo 2
}

@test "clients get the space of undo points, on 3 drives" {
	fill_past_undo 3
}

@test "clients get the space of undo points, on 5 drives" {
	fill_past_undo 5
}

@test "a volume's own undo point makes way for its overwrites, and fails the export that reads it" {
	make_pool
	store_random v 48M
	random_file filler 200M
	mraid volume resize v 47M
	mraid snapshot rename "v@$(query '.snapshots[0].name' snapshot list)" s
	fill_pool filler
	mraid snapshot rollback v@s
	mraid snapshot delete v@s
	serve v
	start_stuck_reader export "v@$(query '.snapshots[0].name' snapshot list)" -
	io v 'write -P 2 0 24M' 'write -P 2 24M 24M' flush 'read -P 2 0 24M' 'read -P 2 24M 24M'
	finish_reading
	end_job 75
	assert_equal "$(query '.snapshots | length' snapshot list)" 0
	assert_consistent
}

@test "in a full pool, stripes that a snapshot shares hold up no others, and wait for its deletion" {
	make_pool
	store_random v 16M
	mraid snapshot create v@s
	random_file patch 1M
	mraid write v patch --offset 15M
	random_file filler 200M
	fill_pool filler
	serve v
	expect_exit 1 io v 'write -P 1 0 12M' 'write -P 2 15M 1M' flush
	assert_server_said "is full"
	observe export v - --offset 15M | cmp - <(head -c 1M /dev/zero | tr '\0' '\2')
	mraid export v@s - | cmp - v.bin
	mraid snapshot delete v@s
	io v flush
	stop_server
	paint v.bin 1 0 12M
	paint v.bin 2 15M 1M
	assert_volume v
	assert_consistent
}
