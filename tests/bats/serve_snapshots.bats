#!/usr/bin/env bats
# Snapshots as exports, and what their clients keep others from doing.

load helpers
load pool
load server

# snapped_pool [CREATE OPTION...]: v@s is as in first.bin, and v as in v.bin.
snapped_pool() {
	make_pool tank --size 32M "${@:---drives=8}"
	store_random v 2M
	cp v.bin first.bin
	observe -q snapshot create v@s
	random_file patch 5000
	observe -q write v patch --offset 300000
	dd if=patch of=v.bin bs=64k seek=300000 oflag=seek_bytes conv=notrunc status=none
}

# assert_export NAME FILE
assert_export() {
	rm -f copied.tmp
	nbdcopy "$(uri "$1")" copied.tmp && assert_same_file copied.tmp "$2"
}

assert_refused() {
	expect_exit 1 nbdinfo --size "$(uri "$1")"
}

exports() {
	nbdinfo --list --json --no-content "$(uri "")" | jq -r '[.exports[]."export-name"] | join(" ")'
}

# data_of NAME: the ranges that block status gives as data, in KiB.
data_of() {
	nbdinfo --map --json "$(uri "$1")" |
		jq -r 'map(select(.type == 0) | "\(.offset / 1024)+\(.length / 1024)") | join(" ")'
}

undo_points() {
	query '[.snapshots[] | select(.kind == "undo") | "\(.volume)@\(.name)"] | join(" ")' snapshot list
}

has_no_clients() {
	[[ $(query '.server.clients | length' status) == 0 ]]
}

# hold_open NAME: a reader that stays until `leave`.
hold_open() {
	read_only=1 stay_connected "$1"
	client=$!
}

leave() {
	kill "$client"
	wait_until has_no_clients
}

# The server lends its pool to this command, which ends with the upkeep.
reopen_pool() {
	truncate -s +8M tank/d0.img
	mraid drive grow d0
}

# serve_degraded DRIVES
serve_degraded() {
	snapped_pool --drives "$1"
	serve v
	hide_drives d1
	assert_export v@s first.bin
	stop_server
	serve v@s v --allow minority
	io v 'write -P 1 0 1M'
	mraid snapshot create v@t
	io v 'write -P 2 0 2M'
	paint v.bin 1 0 1M
	assert_export v@s first.bin
	assert_export v@t v.bin
	stop_server
	assert_equal "$(query .consistent check --allow minority)" true
}

@test "snapshots are served from a degraded pool of 2 drives" {
	serve_degraded 2
}

@test "snapshots are served from a degraded pool of 3 drives" {
	serve_degraded 3
}

@test "snapshots are served from a degraded pool of 5 drives" {
	serve_degraded 5
}

@test "a snapshot that is named is served read-only, and alone" {
	snapped_pool
	mraid snapshot create v@t
	serve v@s --json
	assert_equal "$(jq -c .volumes server.out)" '[{"name":"v@s","size_bytes":2097152,"read_only":true}]'
	assert_equal "$(<server.err)" ""
	assert_equal "$(exports)" v@s
	assert_export "" first.bin
	nbdinfo --is read-only "$(uri v@s)"
	expect_exit 1 io v@s 'write 0 4k'
	assert_refused v
	assert_refused v@t
	stop_server
	expect_exit 1 mraid serve v@none --socket s
	assert_stderr_has "has no snapshot 'none'"
}

@test "a read-only server serves snapshots, and changes no drive" {
	snapped_pool
	local before
	before=$(fingerprint)
	serve v --read-only
	assert_export v@s first.bin
	stop_server
	assert_equal "$(fingerprint)" "$before"
}

@test "nbdkit by hand serves a snapshot" {
	[[ -z ${SANITIZE-} || ${MRAID_OBSERVER-} ]] || skip "a sanitized plugin needs its runtime preloaded"
	snapped_pool
	in_background nbdkit -f -U s "$(dirname "${MRAID_OBSERVER:-$MRAID}")/nbdkit-mraid-plugin.so" pool=tank v@s
	wait_until test -S s
	assert_export v@s first.bin
}

@test "a served volume's snapshots are on offer as they come and go, and no other's" {
	snapped_pool
	store_random w 1M
	mraid snapshot create w@s
	serve v
	assert_export "" v.bin
	assert_export v@s first.bin
	assert_refused w@s
	assert_refused v@t
	assert_server_said "has no snapshot 't'"
	mraid snapshot create v@t
	mraid snapshot rename v@s old
	mraid import v w.bin --replace
	assert_equal "$(exports)" "v v@old v@t"
	assert_refused v@s
	assert_export v@old first.bin
	assert_export "$(undo_points)" v.bin
	wait_until mraid snapshot delete v@old
	assert_refused v@old
	mraid snapshot create v@old
	assert_export v@old w.bin
	assert_export v@t v.bin
}

@test "a volume wins over a snapshot of its name, and the longest name is served" {
	snapped_pool
	local volume label
	volume=$(printf 'v%.0s' {1..255}) label=$(printf 's%.0s' {1..127})
	store_random v@x 1M
	mraid volume copy v@s "$volume"
	mraid snapshot create "$volume@$label" v@x@y
	serve v "$volume@$label"
	assert_refused v@x
	assert_refused v@x@y
	assert_export "$volume@$label" first.bin
	stop_server
	serve --all
	assert_export v@x v@x.bin
	assert_export v@x@y v@x.bin
}

@test "block status gives each snapshot's own holes, through a long chain, and not the cache's" {
	make_pool
	mraid volume create v 100M
	serve v
	local i
	for i in 0 1 2 3 4 5 6; do
		io v "write -P 1 $((i * 16))M 256k"
		((i < 2)) || io v "discard $((i * 16 - 32))M 256k"
		mraid snapshot create "v@$i"
	done
	stay_connected v 'write -P 2 50M 256k'
	assert_equal "$(data_of v@0)" 0+256
	for i in 1 2 3 4 5 6; do
		assert_equal "$(data_of "v@$i")" "$((i * 16384 - 16384))+256 $((i * 16384))+256"
	done
	assert_equal "$(data_of v)" "51200+256 81920+256 98304+256"
	wait_until mraid snapshot delete v@1 v@4
	assert_equal "$(data_of v@0) $(data_of v@3)" "0+256 32768+256 49152+256"
}

@test "lost data in a snapshot is an error, and no hole" {
	snapped_pool
	corrupt_chunk v@s 300000 0 1 2
	serve v
	assert_equal "$(data_of v@s)" 0+2048
	expect_exit 1 qemu-io -r -f raw -c 'read 256k 4k' "$(uri v@s)"
	assert_server_said "cannot read snapshot v@s"
	assert_export v v.bin
}

@test "a snapshot that a client has open is not deleted, nor is its volume" {
	snapped_pool
	serve v
	hold_open v@s
	assert_equal "$(query '.server.clients[0].volume' status)" v@s
	expect_exit 75 mraid snapshot delete v@s
	assert_stderr_has "snapshot 'v@s' of pool tank is busy: a client has it open"
	expect_exit 75 mraid snapshot delete v@s --dry-run
	expect_exit 75 mraid volume delete v --snapshots
	expect_exit 75 mraid volume delete v --snapshots --force
	mraid snapshot rename v@s t
	expect_exit 75 mraid snapshot delete v@t
	expect_exit 0 mraid snapshot rollback v@t
	assert_export v first.bin
	leave
	expect_exit 0 mraid volume delete v --snapshots
	assert_consistent
}

# ask COMMAND: has the client of `converse` run it, and fails if that fails.
ask() {
	local before
	before=$(grep -c 'ops;\|failed' conversation || true)
	echo "$1" >&"$asking"
	wait_until eval "((\$(grep -c 'ops;\|failed' conversation) > $before))"
	if grep failed conversation; then return 1; fi
}

# converse NAME: one reader, which takes its commands from `ask`.
converse() {
	mkfifo questions
	: >conversation
	# shellcheck disable=SC2016 # The inner shell expands it.
	in_background bash -c 'exec stdbuf -oL qemu-io -r -f raw "$0" <questions >conversation 2>&1' "$(uri "$1")"
	client=$!
	exec {asking}>questions
}

@test "a client keeps its snapshot while the pool is lent, and after it is opened again" {
	make_pool vault --drives 3 --size 32M
	make_pool
	mraid volume create v 2M
	in_background mraid -p vault serve >vault.out 2>vault.err
	wait_until test -s vault.out
	serve v
	io v 'write -P 1 0 2M'
	mraid snapshot create v@s
	io v 'write -P 2 0 2M'
	converse v@s
	ask 'read -P 1 0 2M'
	reopen_pool
	ask 'read -P 1 0 2M'
	expect_exit 75 mraid snapshot delete v@s
	mraid -p vault clone pull v@s --from tank
	ask 'read -P 1 0 2M'
	mraid -p vault clone run
	ask 'read -P 1 0 2M'
	expect_exit 75 mraid snapshot delete v@s
	truncate -s 2M ones.bin
	paint ones.bin 1 0 2M
	mraid -p vault export v - | cmp - ones.bin
}

@test "an undo point that a client has open is neither used up nor given up" {
	make_pool
	truncate -s 8M v.bin
	paint v.bin 1 0 8M
	mraid import v v.bin
	mraid volume resize v 1M
	local point
	point=$(undo_points)
	serve v
	converse "$point"
	ask 'read -P 1 0 8M'
	expect_exit 75 mraid undo v
	expect_exit 75 mraid volume delete v
	random_file filler 200M
	expect_exit 1 mraid import filler filler
	mraid set undo.keep 0
	reopen_pool
	assert_equal "$(undo_points)" "$point"
	ask 'read -P 1 0 8M'
	leave
	mraid volume create other 1M
	assert_equal "$(undo_points)" ""
	assert_consistent
}

@test "a rollback and an undo wait for the client to leave, and the next one sees them" {
	snapped_pool
	serve v
	stay_connected v 'write -P 7 1M 4k'
	client=$!
	paint v.bin 7 1M 4k
	expect_exit 75 mraid snapshot rollback v@s
	assert_stderr_has "a client has it open"
	expect_exit 75 mraid snapshot rollback v@s --dry-run
	leave
	assert_export v v.bin
	wait_until mraid snapshot rollback v@s
	assert_export v first.bin
	hold_open v
	expect_exit 75 mraid undo v
	leave
	mraid undo v
	assert_export v v.bin

	wait_until mraid volume resize v 1M
	assert_equal "$(nbdinfo --size "$(uri v)")" 1048576
	wait_until mraid undo v
	io v 'write -P 8 1536k 4k'
	paint v.bin 8 1536k 4k
	assert_export v v.bin
	assert_export v@s first.bin
	stop_server
	assert_volume v
	assert_consistent
}

@test "a copy is served as soon as it is made, and goes its own way" {
	snapped_pool
	serve --all
	stay_connected v 'write -P 3 0 4k' flush
	client=$!
	paint v.bin 3 0 4k
	mraid volume copy v live
	mraid volume copy v@s old
	cp v.bin live.bin
	cp first.bin old.bin
	io live 'write -P 4 100k 300k'
	io old 'write -P 5 1M 4k' 'discard 0 512k'
	paint live.bin 4 100k 300k
	paint old.bin 5 1M 4k
	paint old.bin 0 0 512k
	assert_export v v.bin
	assert_export v@s first.bin
	leave
	stay_connected live
	mraid volume delete v --snapshots
	assert_export live live.bin
	assert_export old old.bin
	assert_consistent
}
