#!/usr/bin/env bats
# Snapshots, writable copies and rollbacks.

load helpers
load pool
load versions

MIB=$((1 << 20))

setup() {
	common_setup
	make_pool
	mraid set undo.keep off
}

@test "daily versions take only what changed, and read back with M drives gone" {
	store_random v 25M
	for day in {1..30}; do
		observe --quiet snapshot create "v@day$day"
		cksum <v.bin >"day$day.sum"
		overwrite v.bin $((day * 3 * 262144 + 77)) 100
		observe --quiet import v v.bin --replace
	done
	assert_equal "$(pool_figure used_bytes)" $((25 * MIB + 30 * 262144))
	hide_drives d1 d6
	for day in {1..30}; do
		assert_equal "$(observe --quiet --read-only export "v@day$day" - | cksum)" "$(<"day$day.sum")"
	done
	assert_volume v
}

@test "the default pools of 2, 3 and 5 drives keep versions, also while degraded" {
	for drives in 2 3 5; do
		make_pool "p$drives" --drives "$drives" --size 64M
		three_versions
		hide_drives d1
		mraid snapshot rollback v@one --allow minority
		mraid volume copy v@two c --allow minority
		mraid snapshot delete v@two --allow minority
		restore_drives
		mraid rebuild
		assert_volume v one.bin
		assert_volume c two.bin
		mraid undo v
		assert_volume v
		assert_health healthy
		assert_consistent
	done
}

@test "the default name is the time in UTC, and a second in that second gets a number" {
	store_random v 1000
	mraid volume create w 1M
	TZ=UTC faked '2031-02-03 04:05:06' snapshot create v
	TZ=Asia/Tokyo faked '2031-02-03 13:05:06' snapshot create v w
	assert_equal "$(snapshot_names)" "2031-02-03T04:05:06Z 2031-02-03T04:05:06Z-2 2031-02-03T04:05:06Z-2"
}

@test "a bad or a taken name takes no snapshot of any volume" {
	store_random v 1000
	store_random w 1000
	mraid snapshot create w@a
	expect_exit 1 mraid snapshot create v@a w@a
	assert_stderr_has "already exists"
	for name in '' a/b $'a\tb' $'\xff' "$(printf 'x%.0s' {1..128})"; do
		expect_exit 2 mraid snapshot create "v@$name"
	done
	assert_equal "$(snapshot_names)" a
	mraid snapshot create "v@\$(x) 'é' $(printf 'x%.0s' {1..117})"
}

@test "a volume whose name is the whole word wins, and else it is split at the last @" {
	store_random a@b 1000
	store_random a 2000
	mraid snapshot create a@b@c a@d
	assert_volume a@b@c a@b.bin
	expect_exit 1 mraid snapshot create a --name b
	store_random a@d 3000
	assert_volume a@d
}

@test "a snapshot cannot be written, resized or replaced" {
	three_versions
	expect_exit 1 mraid write v@one v.bin --offset 0
	expect_exit 1 mraid volume resize v@one 1
	expect_exit 1 mraid volume delete v@one
	expect_exit 1 mraid import v@one v.bin --replace
	assert_stderr_has "snapshot"
	assert_volume v@one one.bin
}

@test "a copy takes no space, and either side can be deleted first" {
	for first in v c; do
		store_random v 3M
		mraid volume copy v c
		assert_equal "$(pool_figure used_bytes)" $((3 * MIB))
		next_version v.bin c.bin 0 1M
		mraid import v v.bin --replace
		assert_volume c
		expect_exit 0 mraid volume delete "$first" --json
		assert_json .freed_bytes "$MIB"
		other=$(query '.volumes[0].name' volume list)
		assert_volume "$other"
		assert_equal "$(pool_figure used_bytes)" $((3 * MIB))
		mraid volume delete "$other"
		assert_equal "$(pool_figure 'features')$(pool_figure used_bytes)" '[]0'
	done
}

@test "a rollback keeps newer snapshots, and a dry run changes nothing" {
	three_versions
	expect_exit 0 mraid snapshot rollback v@one --dry-run --json
	assert_json .changed_bytes $((2 * MIB))
	assert_volume v
	mraid snapshot rollback v@one
	assert_volume v one.bin
	assert_volume v@two two.bin
	mraid snapshot rollback v@two
	assert_volume v two.bin
	assert_consistent
}

@test "what a shrink cut off does not show through when the volume grows again" {
	three_versions
	mraid volume resize v 1000
	mraid volume resize v 4M
	head -c 1000 v.bin >expected
	truncate -s 4M expected
	assert_volume v expected
	assert_volume v@two two.bin
}

@test "diff lists the ranges that differ, with no data to read" {
	three_versions
	corrupt_chunk v@one 0 0 1 2
	expect_exit 0 mraid snapshot diff v@one v --json
	assert_json '[.ranges[] | [.offset_bytes, .length_bytes]]' "[[0,$MIB],[$((2 * MIB)),$MIB]]"
	expect_exit 0 mraid snapshot diff v@two v@two --json
	assert_json .ranges '[]'
}

@test "the space figures add up" {
	three_versions
	expect_exit 0 mraid snapshot list --json
	assert_json '[.snapshots[].unique_bytes]' "[$MIB,0]"
	expect_exit 0 mraid snapshot delete v@one v@two --dry-run --json
	assert_json .freed_bytes $((2 * MIB))
	assert_equal "$(pool_figure used_bytes)" $((6 * MIB))
	expect_exit 0 mraid snapshot delete v@two v@one v@two --json
	assert_json .freed_bytes $((2 * MIB))
	assert_equal "$(pool_figure used_bytes)" $((4 * MIB))
}

@test "snapshots follow their volume's name, and go with it only when asked" {
	three_versions
	mraid volume rename v w
	mraid snapshot rename w@one first
	assert_volume w@first one.bin
	expect_exit 1 mraid volume delete w
	assert_stderr_has --snapshots
	mraid volume copy w@two c
	mraid volume delete w --snapshots
	assert_equal "$(snapshot_names)" ""
	assert_volume c two.bin
	assert_equal "$(pool_figure used_bytes)" $((4 * MIB))
}

@test "a full pool refuses a write that a snapshot would keep, and lets the snapshot be deleted" {
	three_versions
	mraid snapshot create v@three
	random_file filler 150M
	fill_pool filler
	random_file other 4M
	expect_exit 1 mraid import v other --replace --json
	assert_json .error.kind pool-full
	assert_volume v
	mraid snapshot delete v@one v@two v@three
	head -c 1M other >part
	mraid import new part
	assert_consistent
}

@test "a loss is reported in every version that has it, and a shared row is scrubbed once" {
	three_versions
	mraid volume copy v@two c
	expect_exit 0 mraid scrub --json
	checked=$(jq .checked_bytes <<<"$output")
	((checked < 10 * MIB))
	corrupt_chunk v@one $((2 * MIB)) 0 1 2
	expect_exit 4 mraid scrub --json
	assert_json '[.lost[].volume] | unique' '["c","v@one","v@two"]'
	assert_volume v
	mraid volume delete c
	mraid snapshot delete v@one v@two
	assert_health healthy
}

@test "a group that is read-only refuses a rollback, and is snapshotted at one instant" {
	three_versions
	store_random w 1000
	mraid group create g v w
	mraid group set g read-only on
	expect_exit 1 mraid snapshot rollback v@one
	mraid snapshot create --group g --name both
	assert_volume v@both v.bin
	assert_volume w@both w.bin
}

@test "snapshots in a batch are all taken, or none" {
	three_versions
	printf '%s\n' begin 'snapshot create v@x' 'snapshot rollback v@one' 'snapshot create v@x' commit >bad
	run ! mraid shell bad
	assert_equal "$(snapshot_names)" "one two"
	sed '4s/@x/@y/' bad >good
	mraid shell good
	assert_volume v@x v.bin
	assert_volume v@y one.bin
}

@test "a name is given once, and a volume that is named like a snapshot is warned of" {
	make_pool naming --drives 3 --size 16M
	mraid -q volume create v 1M
	expect_exit 2 mraid snapshot create v@q --name z
	expect_exit 0 mraid volume copy v v@new
	assert_stderr_has "becomes a volume of its own"
}
