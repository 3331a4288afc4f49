#!/usr/bin/env bats
# What becomes of a volume's gaps after its import.

load helpers
load pool
load copies
load folders
load images
load keys
load server

# Set by the helpers.
declare -g stderr

GAPS='[[4096,4096],[3145728,1048576]]'

setup() {
	common_setup
	make_pool b --drives 3 --size 64M
	make_pool a --drives 5 --size 64M
	random_file disk.raw 6M
	printf '%s\n' '0 + 1' '0 4096 +' '4096 4096 -' '8192 3137536 +' '3145728 1048576 ?' '4194304 2097152 +' >map
	random_file patch 1024
}

salvage() {
	expect_exit 4 mraid import v disk.raw --mapfile map "$@"
}

# assert_has_gaps VOLUME LIST
assert_has_gaps() {
	assert_equal "$(query '[.gaps[] | [.offset_bytes, .length_bytes]]' volume show "$1")" "$2"
}

has_feature() {
	query '.pool.features | index("gaps") != null' status
}

@test "volume show lists them, and an export warns of those that it meets" {
	salvage
	assert_has_gaps v "$GAPS"
	expect_exit 0 mraid volume show v
	assert_output_has "4096 bytes at byte 4096"
	expect_exit 0 mraid export v whole
	assert_stderr_has "of 'v' is zeros"
	expect_exit 0 mraid export v part --offset 6K --length 1M
	assert_stderr_has "2 KiB of 'v' is zeros"
	expect_exit 0 mraid export v clean --offset 4M
	assert_equal "$stderr" ""
	assert_health healthy
	assert_sound
}

@test "a write, a shrinking and a replace clear just what they cover, and undo brings it back" {
	salvage
	mraid -q write v patch --offset 5K
	assert_has_gaps v '[[4096,1024],[6144,2048],[3145728,1048576]]'
	head -c 1024 /dev/zero | mraid -q write v - --offset 4K
	assert_has_gaps v '[[6144,2048],[3145728,1048576]]'
	mraid -q volume resize v 3584K --force
	assert_has_gaps v '[[6144,2048],[3145728,524288]]'
	mraid -q volume resize v 6M
	assert_has_gaps v '[[6144,2048],[3145728,524288]]'
	mraid -q import v disk.raw --replace
	assert_has_gaps v '[]'
	mraid -q undo v
	assert_has_gaps v '[[6144,2048],[3145728,524288]]'
	assert_sound
}

@test "a replace by the same zeros changes the gaps, and the feature goes with the last of them" {
	mraid -q set undo.keep off
	salvage
	mraid -q export v zeroed 2>/dev/null
	assert_equal "$(has_feature)" true
	mraid -q import v zeroed --replace
	assert_has_gaps v '[]'
	assert_equal "$(has_feature)" false
	salvage --replace
	assert_has_gaps v "$GAPS"
	mkdir folder
	cp patch folder
	mraid -q import v folder --replace
	assert_has_gaps v '[]'
	salvage --replace
	mraid -q volume delete v --force
	assert_equal "$(has_feature)" false
	assert_sound
}

@test "snapshots and copies keep theirs, and a rollback restores them" {
	make_keys
	salvage
	mraid -q snapshot create v@s
	mraid -q volume copy v w
	mraid -q volume copy v secret --encrypt --key-file key
	mraid -q import v disk.raw --replace
	assert_has_gaps w "$GAPS"
	assert_has_gaps secret "$GAPS"
	assert_has_gaps v@s "$GAPS"
	expect_exit 0 mraid export v@s old
	assert_stderr_has "is zeros"
	mraid -q snapshot rollback v@s
	assert_has_gaps v "$GAPS"
	assert_sound
}

@test "a client's writes and trims clear them" {
	salvage
	serve v
	io v 'write -P 1 4608 512' 'write -z 3M 256K' flush
	assert_has_gaps v '[[4096,512],[5120,3072],[3407872,786432]]'
	stop_server
	assert_has_gaps v '[[4096,512],[5120,3072],[3407872,786432]]'
	assert_sound
}

@test "mirrors and clones carry them, and follow when they are cleared" {
	salvage
	mraid -q mirror pair v --to b
	mraid -q mirror sync
	in_pool b assert_has_gaps v "$GAPS"
	mraid -q clone push v --to b --as c
	mraid -q clone run
	in_pool b assert_has_gaps c "$GAPS"
	head -c 4096 /dev/zero | mraid -q write v - --offset 4K
	mraid -q mirror sync
	in_pool b assert_has_gaps v '[[3145728,1048576]]'
	in_pool b assert_has_gaps c "$GAPS"
	in_pool b assert_sound
}

@test "full and incremental backups carry them" {
	salvage
	mraid -q snapshot create v@s
	mraid -q backup full.tar v@s
	mraid -q write v patch --offset 4K
	mraid -q backup since.tar v --since s
	in_pool b mraid -q restore full.tar
	in_pool b assert_has_gaps v "$GAPS"
	in_pool b mraid -q restore since.tar
	in_pool b assert_has_gaps v '[[5120,3072],[3145728,1048576]]'
	in_pool b assert_sound
}

@test "an incremental backup carries a change of gaps that changes no byte" {
	salvage
	mraid -q export v zeroed 2>/dev/null
	mraid -q snapshot create v@with
	mraid -q backup full.tar v@with
	mraid -q import v zeroed --replace
	mraid -q snapshot create v@without
	mraid -q backup cleared.tar v --since with
	salvage --replace
	mraid -q backup again.tar v --since without
	in_pool b mraid -q restore full.tar
	in_pool b mraid -q restore cleared.tar
	in_pool b assert_has_gaps v '[]'
	in_pool b mraid -q restore again.tar
	in_pool b assert_has_gaps v "$GAPS"
}

@test "a gap over a superblock or a partition table does not make another filesystem the only one" {
	mkdir one two
	echo one >one/f
	echo two >two/f
	truncate -s 16M disk
	printf 'label: gpt\n,6M\n,6M\n' | sfdisk -q disk
	mke2fs -q -t ext4 -d one -E offset=1048576 disk 6M
	mke2fs -q -t ext4 -d two -E offset=7340032 disk 6M
	printf '%s\n' '0 + 1' '0 4096 -' '4096 1044480 +' '1048576 4096 -' '1052672 15724544 +' >map
	expect_exit 4 mraid import v disk --mapfile map
	expect_exit 1 mraid extract v out
	assert_stderr_has "has 2 filesystems"
	expect_exit 1 mraid ls v --partition 1
	assert_stderr_has "superblock it has a gap"
	expect_exit 0 mraid extract v out f --partition 2
	assert_same_file out/f two/f
}

@test "extract names the files that have zeros in place of data" {
	local offset spared
	mkdir folder
	random_file folder/hit 20000
	random_file folder/spared 100
	mke2fs -q -t ext4 -b 4096 -d folder disk.ext4 16M
	mraid -q import whole disk.ext4
	offset=$(offset_of whole /hit)
	spared=$(offset_of whole /spared)
	{
		echo '0 + 1'
		echo "0 $((offset + 512)) +"
		echo "$((offset + 512)) 512 -"
		echo "$((offset + 1024)) $((spared - offset - 512)) +"
		echo "$((spared + 512)) 512 -"
		echo "$((spared + 1024)) $((16777216 - spared - 1024)) +"
	} >map
	expect_exit 4 mraid import v disk.ext4 --mapfile map
	expect_exit 0 mraid extract v out --json
	assert_json '[.with_gaps[].path, .with_gaps_count]' '["hit",1]'
	assert_same_file out/spared folder/spared
	expect_exit 0 mraid extract v other --dry-run
	assert_stderr_has "hit: part of it lies in a gap"
	expect_exit 0 mraid ls v
	assert_stderr_has "has gaps"
}
