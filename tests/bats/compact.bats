#!/usr/bin/env bats
# Sparse RAID extents are released: when asked, by care, and by whatever lacks room.

load helpers
load pool
load drives
load server
load versions

# thin_pool [DRIVES]: a default pool that was full, and has had 15 of every 16 stripes of v trimmed.
thin_pool() {
	local stripe stripes at commands=()
	make_pool tank --drives "${1:-8}" --size 32M
	stripe=$(query '.pool | .chunk_bytes * (.layout | split("+")[0] | tonumber)' status)
	stripes=$(($(pool_figure capacity_bytes) / stripe))
	store_random v $((stripes * stripe))
	for ((at = 1; at < stripes; at += 16)); do
		commands+=(-c "write -q -z -u $((at * stripe)) $(((stripes - at < 15 ? stripes - at : 15) * stripe))")
	done
	qemu-io -f raw "${commands[@]}" v.bin
	serve v
	qemu-io -f raw -t writeback --discard unmap "${commands[@]}" "$(uri v)"
	stop_server
}

data_extents() {
	query '[.raid_extents[] | select(.kind == "data")] | length' map
}

@test "compact releases what a dry run says, and sets no feature" {
	local drives before released
	for drives in 2 3 5 8; do
		rm -rf tank
		thin_pool $drives
		before=$(data_extents)
		released=$(query .released_extents compact --dry-run)
		assert_equal "$(data_extents)" "$before"
		expect_exit 0 mraid compact --json
		assert_json .released_extents "$released"
		assert_equal "$(data_extents)" $((before - released))
		((4 * released >= 3 * before))
		assert_equal "$(pool_figure features)" '[]'
		assert_volume v
		assert_sound
	done
	expect_exit 0 mraid compact
	assert_output_has "as compact as it can be"
}

@test "a thinned pool can remove a drive" {
	thin_pool
	expect_exit 0 mraid drive remove d3 --dry-run
	expect_exit 0 mraid drive remove d3
	assert_state d3 gone
	assert_health healthy 2
	assert_survives_any_two v
}

@test "a thinned pool is rebuilt twice" {
	local drive
	thin_pool
	for drive in d1 d4; do
		rm tank/$drive.img
		assert_equal "$(next_command)" rebuild
		expect_exit 0 mraid rebuild
		assert_health healthy 2
	done
	assert_survives_any_two v
	assert_sound
}

@test "a write of short rows makes its own room, also from a pipe and from a client" {
	thin_pool
	cp -r --sparse=always tank thin
	random_file small.bin 40M
	mraid -q import small - --block-size 16k < <(cat small.bin)
	assert_volume small
	assert_volume v
	assert_equal "$(volume_key small used_bytes)" $((40 << 20))
	use_pool thin
	mraid -q volume create small 40M --block-size 16k
	serve small
	nbdcopy --flush small.bin "$(uri small)"
	stop_server
	assert_volume small
	assert_volume v
	assert_sound
}

@test "care compacts when it is worth it, and only then" {
	thin_pool
	expect_exit 0 mraid care --json
	assert_json 'any(.duties[]; .name == "compact" and .outcome == "done")'
	assert_volume v
	expect_exit 0 mraid care --dry-run
	assert_output_lacks sparse
}

@test "snapshots share what they did, and the mirror is sent nothing" {
	local used
	thin_pool
	mraid -q create vault --drives 3 --size 64M
	mraid -q snapshot create v@one
	next_version v.bin one.bin 0 1M
	mraid -q set undo.keep off
	mraid -q import v v.bin --replace
	mraid -q mirror pair v --to vault --snapshots
	mraid -q mirror sync
	used=$(pool_figure used_bytes)
	(($(query .moved_bytes compact) > 0))
	assert_equal "$(pool_figure used_bytes)" "$used"
	assert_equal "$(query .sent_bytes mirror sync)" 0
	assert_volume v
	assert_volume v@one one.bin
	assert_sound
}

@test "undo points that share their extents with live rows do not keep a drive from being replaced" {
	local round at
	make_pool tank --drives 3 --size 24M
	store_random v 19M
	for round in 0 1; do
		for ((at = round; at < 152; at += 6)); do overwrite v.bin $((at << 17)) 1; done
		mraid -q import v v.bin --replace
	done
	truncate -s 18M new.img
	(($(undo_points) > 0))
	expect_exit 0 mraid drive replace d1 new.img
	assert_volume v
	assert_health healthy 1
}

@test "a lost row stays, is reported, and holds up no other" {
	local before
	thin_pool
	before=$(data_extents)
	corrupt_chunk v $((256 << 18)) 0 1 2
	expect_exit 4 mraid compact --json
	((2 * $(data_extents) < before))
	expect_exit 4 mraid export v salvaged --salvage --json
	assert_json '[.lost[] | [.offset_bytes, .length_bytes]]' "[[$((256 << 18)),196608]]"
	assert_consistent
}
