#!/usr/bin/env bats
# What $RELEASED writes opens here, and what uses no new feature opens there. scripts/compat runs this.

load ../bats/helpers
load ../bats/pool

# use_program PROGRAM: it is `mraid` from here on, in the helpers too.
use_program() {
	ln -sf "$1" "$BATS_TEST_TMPDIR/bin/mraid"
	unset MRAID_OBSERVER
}

# change VOLUME OFFSET: in the pool and in VOLUME.bin.
change() {
	random_file patch 10000
	mraid -q write "$1" patch --offset "$2"
	dd if=patch of="$1.bin" seek="$2" oflag=seek_bytes conv=notrunc status=none
}

# serve_into VOLUME: gives it new content, over NBD.
serve_into() {
	local server
	random_file "$1.bin" "$(stat -c %s "$1.bin")"
	rm -f server.log
	in_background mraid serve "$1" --socket socket >server.log
	server=$!
	wait_until grep -qs Serving server.log
	nbdcopy --flush "$1.bin" "nbd+unix:///$1?socket=socket"
	kill "$server"
	wait "$server"
}

fill_tank() {
	make_pool tank --drives 8 --size 16M --chunk-size 4k
	store_random notes 1000001
	store_random served 1M
	serve_into served
	mraid -q volume create sparse 4M
	truncate -s 4M sparse.bin
	change sparse 3000000
	mraid -q group create work notes sparse
	mraid -q group set work owner accounts
	mraid -q policy add patient --threshold 5 --volume notes
}

assert_tank() {
	local name
	for name in notes served sparse; do assert_volume $name; done
	assert_equal "$(query '[.state, (.members | length), .keys.owner]' group show work)" '["ok",2,"accounts"]'
	assert_equal "$(query '[.policies[] | [.name, .threshold, .volume]]' policy list)" '[["patient",5,"notes"]]'
	assert_consistent
}

assert_nothing_to_repair() {
	expect_exit 0 mraid scrub --json
	assert_json '[.complete, .repaired_chunks, .lost]' '[true,0,[]]'
	assert_health healthy 2
}

# Each of these takes WRITER READER.

check_healthy_pool() {
	use_program "$1"
	fill_tank
	mraid -q set wear.min-errors 2
	use_program "$2"
	assert_tank
	assert_equal "$(mraid get wear.min-errors)" 2
	assert_nothing_to_repair
	change notes 5000
	serve_into served
	hide_drives d0 d1
	assert_tank
	restore_drives
	mkdir found
	mv tank/*.img found
	rm -r tank
	mraid -q assemble tank found/*.img
	assert_tank
}

check_worn_and_degraded_pool() {
	local retired
	use_program "$1"
	fill_tank
	retired=$(chunk_of notes 0 extent)
	mraid -q copy-extent "$retired" --retire
	rm "$(chunk_of notes 0 location)"
	change notes 500000
	use_program "$2"
	assert_health degraded 1
	assert_tank
	assert_equal "$(query '.extents[] | select(.state == "retired").name' map --extents)" "$retired"
	mraid -q rebuild
	assert_nothing_to_repair
	assert_tank
}

check_unfinished_copies() {
	use_program "$1"
	fill_tank
	mraid -q create vault --drives 3 --size 16M
	mraid -q mirror pair notes --to vault
	mraid -q mirror sync
	mraid -q clone push notes --to vault --as before
	cp notes.bin before.bin
	change notes 0
	use_program "$2"
	assert_equal "$(query '[.pairs[].state]' mirror list)" '["behind"]'
	assert_equal "$(query '[.clones[].state]' clone list)" '["copying"]'
	mraid -q clone run
	mraid -q mirror sync
	assert_tank
	use_pool vault
	assert_volume notes
	assert_volume before
	assert_consistent
}

check_backup() {
	use_program "$1"
	fill_tank
	mraid -q backup saved.tar.zst
	use_program "$2"
	make_pool other --drives 3 --size 16M
	mraid -q restore saved.tar.zst
	assert_tank
}

@test "a healthy pool of the release opens here" {
	check_healthy_pool "$RELEASED" "$MRAID"
}

@test "a healthy pool from here opens in the release" {
	check_healthy_pool "$MRAID" "$RELEASED"
}

@test "a worn and degraded pool of the release is rebuilt here" {
	check_worn_and_degraded_pool "$RELEASED" "$MRAID"
}

@test "a worn and degraded pool from here is rebuilt by the release" {
	check_worn_and_degraded_pool "$MRAID" "$RELEASED"
}

@test "the release uses a pool that care has kept, and keeps the settings that it does not know" {
	use_program "$MRAID"
	fill_tank
	mraid -q set care.scrub-every 7d
	mraid -q set care.rebuild-after 3d
	mraid -q care
	use_program "$RELEASED"
	assert_tank
	change notes 5000
	mraid -q set wear.min-errors 2
	assert_nothing_to_repair
	use_program "$MRAID"
	assert_equal "$(mraid get care.scrub-every) $(mraid get care.rebuild-after)" "7d 3d"
	assert_equal "$(query '[.rested, .health]' care)" '[false,"healthy"]'
}

@test "a pool whose drives grew and shrank here is used whole by the release" {
	local capacity drive
	use_program "$RELEASED"
	fill_tank
	capacity=$(query .pool.capacity_bytes status)
	truncate -s +8M tank/d[0-6].img
	truncate -s -32K tank/d7.img
	use_program "$MRAID"
	mraid -q rebuild
	for drive in d{0..6}; do mraid -q drive grow "$drive"; done
	use_program "$RELEASED"
	(($(query .pool.capacity_bytes status) > capacity))
	store_random filler "$capacity"
	assert_nothing_to_repair
	assert_volume filler
	assert_tank
}

@test "a clone and a mirror that the release began are finished here" {
	check_unfinished_copies "$RELEASED" "$MRAID"
}

@test "a clone and a mirror that were begun here are finished by the release" {
	check_unfinished_copies "$MRAID" "$RELEASED"
}

@test "a mirrored group that spans two pools goes back and forth" {
	local pool
	use_program "$RELEASED"
	for pool in a b r; do mraid -q create $pool --drives 3 --size 16M; done
	mraid -q -p a volume create v 1M
	mraid -q -p b volume create w 1M
	mraid -q -p a mirror pair v --to r
	mraid -q -p a -p b group create g v w
	mraid -q -p a -p b mirror sync
	use_program "$MRAID"
	assert_equal "$(query .pool.needs_attention -p a status)" false
	assert_equal "$(query .mirror_state -p a -p b group show g)" unverified
	mraid -q -p a -p b mirror sync
	assert_equal "$(query '[.state, .mirror_state]' -p b group show g)" '["ok","current"]'
	use_program "$RELEASED"
	mraid -q -p a -p b group rename g h
	mraid -q -p a scrub
	mraid -q -p a check
	use_program "$MRAID"
	assert_equal "$(query .pool.stale_group_mirrors -p a status)" 1
	mraid -q -p b mirror groups
	assert_equal "$(query '.groups[].name' -p r group list)" h
	assert_equal "$(query .pool.stale_group_mirrors -p a status)" 0
}

@test "the release keeps the night hours, which it does not know" {
	make_pool tank --drives 3 --size 16M
	mraid -q set stall.night-hours 22-6
	"$RELEASED" -q set stall.probes 30
	assert_equal "$(mraid get stall.night-hours)" 22:00-06:00
}

@test "a backup of the release is restored here" {
	check_backup "$RELEASED" "$MRAID"
}

@test "a backup from here is restored by the release" {
	check_backup "$MRAID" "$RELEASED"
}

@test "the release restores a backup of snapshots, and refuses an incremental" {
	local before
	use_program "$MRAID"
	fill_tank
	mraid -q snapshot create notes@mon served@mon sparse@mon
	random_file patch 10000
	mraid -q write notes patch --offset 0
	mraid -q backup full --snapshot mon
	mraid -q backup inc --since mon
	use_program "$RELEASED"
	make_pool other --drives 3 --size 16M
	expect_exit 1 mraid restore inc --json
	assert_json .error.kind format-too-new
	assert_equal "$(query .volumes volume list)" '[]'
	mraid -q restore full
	before=$(query .volumes volume list)
	expect_exit 1 mraid restore inc --replace
	assert_stderr_has "a backup of version 2"
	assert_equal "$(query .volumes volume list)" "$before"
	assert_tank
	use_program "$MRAID"
	mraid -q restore inc
	dd if=patch of=notes.bin conv=notrunc status=none
	assert_tank
}

@test "the release keeps a policy for a pair without applying it, and its sync is no rewind" {
	use_program "$MRAID"
	fill_tank
	mraid -q create vault --drives 3 --size 16M
	mraid -q mirror pair notes --to vault --mode sync
	mraid -q policy remove patient
	mraid -q policy add both --threshold 1 --volume notes --range 0+1M --applies-to pair
	mraid -q clone push notes --to vault --as before
	mraid -q backup saved.tar
	use_program "$RELEASED"
	mv vault away
	expect_exit 75 mraid volume resize notes 1000
	mv away vault
	change notes 0
	mraid -q volume rename notes renamed
	mraid -q create other --drives 3 --size 16M
	mraid -q -p other restore saved.tar
	assert_equal "$(query .policies -p other policy list)" '[]'
	assert_consistent
	use_program "$MRAID"
	assert_equal "$(query '.policies[] | [.applies_to, .volume]' policy list)" '["pair","renamed"]'
	mraid -q cst
	expect_exit 0 mraid mirror sync
}

@test "the release refuses a pool with snapshots, does not harm it, and opens it once they are gone" {
	local before command
	use_program "$RELEASED"
	fill_tank
	use_program "$MRAID"
	assert_equal "$(mraid get undo.keep)" off
	mraid -q snapshot create notes@mon
	cp notes.bin mon.bin
	change notes 0
	before=$(fingerprint)
	use_program "$RELEASED"
	for command in status scrub rebuild check 'volume delete notes' 'export notes out'; do
		# shellcheck disable=SC2086 # It is several words.
		expect_exit 1 mraid $command --json --force
		assert_json .error.kind format-too-new
	done
	assert_equal "$(fingerprint)" "$before"
	use_program "$MRAID"
	assert_volume notes@mon mon.bin
	mraid -q snapshot delete notes@mon
	use_program "$RELEASED"
	assert_tank
	assert_nothing_to_repair
}

@test "so it is with an undo point, until undo is turned off" {
	use_program "$MRAID"
	fill_tank
	random_file notes.bin 1000
	mraid -q import notes notes.bin --replace
	expect_exit 1 "$RELEASED" status
	mraid -q set undo.keep off
	use_program "$RELEASED"
	assert_tank
}

@test "the release opens a pool that was compacted here, and refuses one that was reshaped" {
	local before
	use_program "$RELEASED"
	fill_tank
	store_random gone 20M
	store_random kept 100k
	mraid -q volume delete gone
	use_program "$MRAID"
	(($(query .released_extents compact) > 0))
	use_program "$RELEASED"
	assert_tank
	assert_volume kept
	"$MRAID" -q reshape 5+2
	before=$(fingerprint)
	expect_exit 1 mraid scrub --json --force
	assert_json .error.kind format-too-new
	assert_equal "$(fingerprint)" "$before"
	use_program "$MRAID"
	assert_tank
}

@test "the release restores a backup of a compressed volume" {
	use_program "$MRAID"
	make_pool
	text_file v.bin 1M
	mraid -q import v v.bin --compress zstd --block-size 64k
	mraid -q backup saved.tar
	use_program "$RELEASED"
	make_pool other --drives 3 --size 16M
	mraid -q restore saved.tar
	assert_volume v
}
