#!/usr/bin/env bats
# Undo, and how its space makes way.

load helpers
load pool
load versions

MIB=$((1 << 20))

setup() {
	common_setup
	make_pool
}

# replaced SIZE: the volume v, whose earlier content old.bin only an undo point holds.
replaced() {
	store_random v "$1"
	mv v.bin old.bin
	random_file v.bin "$1"
	observe --quiet import v v.bin --replace
}

@test "a tar of a mistyped folder is taken back, and so is taking it back" {
	store_random photos 3M
	tar c Phtos >empty.tar 2>/dev/null || true
	expect_exit 0 mraid import photos - --replace <empty.tar
	assert_output_has 'mraid undo photos'
	mraid undo photos
	assert_volume photos
	mraid undo photos
	assert_volume photos empty.tar
}

@test "a shrink, a restore and a rollback are each taken back" {
	three_versions
	mraid backup saved.tar v
	expect_exit 0 mraid volume resize v 20
	assert_output_has 'mraid undo v'
	mraid undo v
	assert_volume v
	expect_exit 0 mraid snapshot rollback v@one
	assert_output_has 'mraid undo v'
	expect_exit 0 mraid restore saved.tar --replace
	assert_output_has 'mraid undo v'
	mraid undo v
	assert_volume v one.bin
}

@test "its space counts as free, and never makes a delete refuse" {
	replaced 3M
	expect_exit 0 mraid status --json
	assert_json '[.pool.used_bytes, .pool.undo_bytes]' "[$((3 * MIB)),$((3 * MIB))]"
	mraid volume delete v
	expect_exit 0 mraid status --json
	assert_json '[.pool.used_bytes, .pool.undo_bytes, .pool.features]' '[0,0,[]]'
}

@test "it lasts for undo.keep, and a rename keeps it for good" {
	replaced 1M
	mraid volume resize v 20
	mraid snapshot rename "v@$(query '.snapshots[0].name' snapshot list)" kept
	faked +23h volume create a 1
	assert_equal "$(undo_points)" 1
	faked +25h volume create b 1
	assert_equal "$(undo_points)" 0
	expect_exit 1 mraid undo v
	assert_stderr_has "nothing to undo"
	assert_volume v@kept old.bin
}

@test "where it is off, the warning says how to turn it on" {
	mraid set undo.keep off
	store_random v 1M
	expect_exit 0 mraid volume resize v 20
	assert_stderr_has 'mraid set undo.keep 1d'
	assert_equal "$(pool_figure features)" '[]'
}

@test "the oldest make way for a stream, and only as many as it needs" {
	store_random v 30M
	for version in 1 2 3; do
		cp v.bin "old$version.bin"
		random_file v.bin 30M
		observe --quiet import v v.bin --replace
	done
	noise 40M | tee w.bin | mraid import w -
	assert_equal "$(undo_points)" 2
	assert_volume w
	mraid undo v
	assert_volume v old3.bin
}

@test "a pool with undo points holds as much as one without" {
	random_file filler 150M
	for keep in off 1d; do
		make_pool "pool-$keep"
		mraid set undo.keep "$keep"
		replaced 40M
		fill_pool filler
		used+=("$(pool_figure used_bytes)")
		assert_consistent
	done
	((used[1] >= used[0]))
}

@test "in a full pool a shrink, a small replace and a rollback still work" {
	three_versions
	store_random w 4M
	random_file filler 150M
	fill_pool filler
	for offset in 0 1000000 2000000; do
		overwrite w.bin "$offset" 1000
		mraid import w w.bin --replace
	done
	assert_volume w
	mraid volume resize w 3000001
	mraid snapshot rollback v@one
	assert_volume v one.bin
	assert_consistent
}

@test "it is given up, and not kept, on a host that is nearly full" {
	mkdir small
	mount -t tmpfs -o size=160m none small 2>/dev/null || skip "a tmpfs cannot be mounted"
	at_teardown umount "$PWD/small"
	make_pool small/tank
	replaced 16M
	assert_equal "$(undo_points)" 1
	run ! dd if=/dev/zero of=small/ballast bs=1M
	truncate -s -2M small/ballast
	store_random w 8M
	assert_equal "$(undo_points)" 0
	expect_exit 0 mraid volume resize v 20
	assert_stderr_has "nearly full"
	assert_volume w
}

@test "replacing a damaged volume from a good copy clears status at once" {
	store_random v 3M
	corrupt_chunk v 0 0 1 2
	expect_exit 4 mraid scrub
	mraid import v v.bin --replace
	assert_health healthy 2
	expect_exit 0 mraid scrub
	assert_volume v
	assert_consistent
}

@test "a row that is lost where only undo holds it is no damage, and never reads as data" {
	replaced 3M
	corrupt_chunk "v@$(snapshot_names undo)" 0 0 1 2
	expect_exit 0 mraid scrub
	assert_health healthy 2
	expect_exit 0 mraid undo v --dry-run
	assert_stderr_has "lost"
	run mraid undo v
	expect_exit 4 mraid export v out
	mraid undo v
	assert_volume v
	assert_health healthy 2
}

@test "it does not stand in the way of removing a drive" {
	make_pool tight --drives 8 --size 32M --spares 0
	replaced 72M
	mraid volume resize v 8M
	truncate -s 8M v.bin
	mraid drive remove d0 --dry-run
	mraid drive remove d0
	mraid drive remove d1
	assert_volume v
	assert_health healthy 2
}

@test "nor of a rebuild, or of the spare space after it" {
	replaced 66M
	mraid volume resize v 8M
	truncate -s 8M v.bin
	rm tank/d3.img
	mraid drive kill d3
	mraid rebuild
	assert_health healthy 2
	assert_json .pool.spare_suffices
	assert_volume v
}

@test "the hint can be pasted, whatever the volume is called" {
	make_pool quoting --drives 3 --size 16M
	random_file first 100k
	random_file second 100k
	mraid -q import "my photos" first
	expect_exit 0 mraid import "my photos" second --replace
	assert_output_has 'mraid undo my\ photos'
	expect_exit 0 mraid set undo.keep off
	assert_output_has "are given up"
}
