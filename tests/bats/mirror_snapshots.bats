#!/usr/bin/env bats
# Pairs that carry snapshots.

load helpers
load pool
load versions

MIB=$((1 << 20))

setup() {
	common_setup
	make_pool b
	make_pool a
	mraid set undo.keep off
	three_versions
}

in_b() {
	MRAID_POOL=$PWD/b "$@"
}

pair_and_sync() {
	mraid mirror pair v --to b --snapshots && mraid mirror sync
}

assert_all_there() {
	in_b assert_volume v && in_b assert_volume v@one one.bin && in_b assert_volume v@two two.bin
}

@test "snapshots arrive with their names and times, and share rows as they do here" {
	mraid mirror pair v --to b --snapshots
	expect_exit 0 mraid mirror sync --dry-run --json
	assert_json '[.snapshot_count, .sent_bytes]' "[2,$((6 * MIB))]"
	expect_exit 0 mraid mirror sync --json
	assert_json '[.snapshot_count, .sent_bytes, .read_bytes]' "[2,$((6 * MIB)),$((6 * MIB))]"
	assert_all_there
	assert_equal "$(in_b query .snapshots snapshot list)" "$(query .snapshots snapshot list)"
	assert_equal "$(in_b pool_figure used_bytes)" $((6 * MIB))
	in_b assert_consistent
}

@test "so they do to the default pools of 2, 3 and 5 drives" {
	for drives in 2 3 5; do
		rm -r b
		in_b make_pool b --drives "$drives" --size 64M
		use_pool a
		pair_and_sync
		assert_all_there
		mraid mirror unpair v
	done
}

@test "a mistake that is mirrored can be taken back at the R2" {
	pair_and_sync
	mraid snapshot delete v@one v@two
	mraid volume resize v 20
	mraid mirror sync
	expect_exit 1 mraid -p b snapshot rollback v@two
	assert_stderr_has "read-only mirror"
	mraid -p b mirror failover v
	mraid -p b snapshot rollback v@two
	mraid -p b mirror failback v --keep r2
	assert_volume v two.bin
}

@test "a new snapshot makes the pair behind, and one that the R2 has deleted is not sent again" {
	pair_and_sync
	mraid -p b snapshot delete v@one v@two
	mraid snapshot create v@three
	assert_equal "$(query '.pairs[0].state' mirror list)" behind
	expect_exit 0 mraid mirror sync --json
	assert_json '[.snapshot_count, .read_bytes]' '[1,0]'
	assert_equal "$(in_b snapshot_names)" three
	assert_equal "$(query '.pairs[0].state' mirror list)" synced
}

@test "a rollback costs the sync nothing if the R2 has the snapshot, and else what differs" {
	pair_and_sync
	mraid snapshot rollback v@one
	expect_exit 0 mraid mirror sync --json
	assert_json .read_bytes 0
	in_b assert_volume v one.bin
	mraid -p b snapshot delete v@two
	mraid snapshot rollback v@two
	expect_exit 0 mraid mirror sync --json
	assert_json .read_bytes "$MIB"
	in_b assert_volume v two.bin
}

@test "a pair without the option carries none, and can be given it later" {
	mraid mirror pair v --to b
	mraid mirror sync
	assert_equal "$(in_b pool_figure features)" '[]'
	mraid mirror pair v --to b --snapshots
	mraid mirror sync
	assert_all_there
}

@test "a name that is taken at the R2 gets a number, and a rename follows" {
	pair_and_sync
	mraid snapshot delete v@one
	mraid snapshot create v@one
	mraid snapshot rename v@two second
	mraid mirror sync
	assert_equal "$(in_b snapshot_names)" "one second one-2"
	in_b assert_volume v@one one.bin
	in_b assert_volume v@one-2 v.bin
}

@test "in sync mode a snapshot is carried before the command ends" {
	mraid mirror pair v --to b --snapshots --mode sync
	mraid snapshot create v@three
	assert_equal "$(in_b snapshot_names)" "one two three"
}

@test "a snapshot that has lost data does not keep the rest from being mirrored" {
	corrupt_chunk v@one 0 0 1 2
	mraid mirror pair v --to b --snapshots
	expect_exit 4 mraid mirror sync
	assert_stderr_has "v@one"
	in_b assert_volume v
	assert_equal "$(in_b snapshot_names)" two
}

@test "a scrub heals a snapshot from its copy" {
	pair_and_sync
	corrupt_chunk v@one 0 0 1 2
	expect_exit 0 mraid scrub
	assert_volume v@one one.bin
}

@test "an R2 with no schedule of its own follows the R1's" {
	mraid snapshot keep v --daily 2
	pair_and_sync
	for day in 1 2 3 4; do
		overwrite v.bin 0 100
		mraid import v v.bin --replace
		faked "+${day}d" care
		((day != 3)) || assert_equal "$(in_b snapshot_names auto)" "$(snapshot_names auto)"
		((day != 3)) || mraid -p b snapshot keep v --daily 9
	done
	assert_equal "$(in_b snapshot_names auto | wc -w)" 3
}
