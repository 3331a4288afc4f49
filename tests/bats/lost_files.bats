#!/usr/bin/env bats
# A report of lost data names the files that are hit.

load helpers
load pool
load images
load server

setup() {
	common_setup
	needs debugfs
	make_pool tank --drives 2 --size 64M
	mkdir -p photos/may
	random_file photos/may/$'big\n.jpg' 2M
	random_file photos/other 2M
}

# block_of IMAGE INODE-OR-PATH BLOCK: where that block of the file is, in bytes.
block_of() {
	echo $(($(debugfs -R "bmap $2 $3" "$1" 2>/dev/null) * 4096))
}

# make_filesystem FILE: the files of `photos`, in 16 MiB.
make_filesystem() {
	truncate -s 16M "$1"
	mkfs.ext4 -q -b 4096 -O ^has_journal -d photos "$1"
}

# inode_of IMAGE: that of the big file.
inode_of() {
	debugfs -R 'ls -p may' "$1" 2>/dev/null | awk -F/ '$6 == "big" { print "<" $2 ">" }'
}

@test "scrub, export and care name the file, in a folder volume and in its snapshot" {
	mraid -q import photos photos
	mraid -q snapshot create photos@monday
	mraid -q export photos image
	mraid -q scrub
	corrupt_chunk photos "$(block_of image "$(inode_of image)" 256)" 0 1

	expect_exit 4 faked +60d care --json
	assert_json '[.. | .files? // empty | .[]] | unique' '["may/big\n.jpg"]'
	expect_exit 4 mraid scrub --json
	assert_json '[.lost[] | [.volume, .files, .files_complete]] | sort' \
		'[["photos",["may/big\n.jpg"],true],["photos@monday",["may/big\n.jpg"],true]]'
	expect_exit 4 mraid -q export photos copy
	assert_output_has '  file: may/big\x0a.jpg'
	assert_output_lacks other
	serve photos
	expect_exit 4 mraid scrub --json
	assert_json '[.lost[].files[]]' '["may/big\n.jpg","may/big\n.jpg"]'
}

@test "a file comes out of a snapshot of a partitioned qcow2, and its loss names the partition" {
	needs qemu-img qemu-nbd
	make_filesystem part
	truncate -s 20M disk.raw
	printf '%s\n' 'label: gpt' 'start=2048,size=2048' 'start=4096,size=32768' | sfdisk -q disk.raw
	dd if=part of=disk.raw bs=1M seek=2 conv=notrunc,sparse status=none
	convert disk.raw disk.qcow2 qcow2
	mraid -q import vm disk.qcow2 --format auto
	mraid -q snapshot create vm@monday
	mraid -q import vm photos/other --replace
	mraid -q extract vm@monday out other
	assert_same_file out/other photos/other

	corrupt_chunk vm@monday $((2 * 1024 * 1024 + $(block_of part other 256))) 0 1
	expect_exit 4 mraid scrub --json
	assert_json '.lost[] | select(.volume == "vm@monday") | [.partition, .files]' '[2,["other"]]'
	expect_exit 4 mraid scrub
	assert_output_has "file in partition 2: other"
}

@test "a lost inode or folder is named, and the report says that it may not be all" {
	local table
	make_pool small --drives 2 --size 64M --chunk-size 4k
	mkdir photos/june
	touch photos/june/{1..40}
	make_filesystem image
	mraid -q import folder image
	mraid -q import inode image
	corrupt_chunk folder "$(block_of image may 0)" 0 1
	table=$(debugfs -R 'imap june/40' image 2>/dev/null | sed -n 's/.*at block \([0-9]*\),.*/\1/p')
	corrupt_chunk inode $((table * 4096)) 0 1

	expect_exit 4 mraid scrub --json
	assert_json '.lost[] | select(.volume == "folder") | [.files, .files_complete]' '[["may/"],false]'
	assert_json '.lost[] | select(.volume == "inode") | .files | any(. == "june/40" or . == "june")'
	expect_exit 4 mraid scrub
	assert_output_has "More files may be hit"
}

@test "free space hits no file, and a filesystem that cannot be read leaves the report as it was" {
	make_filesystem image
	overwrite image 15M 64K
	mraid -q import unused image
	mraid -q import headless image
	cp image garbled
	overwrite garbled 4K 4K
	mraid -q import garbled garbled
	store_random noise 1M
	corrupt_chunk unused 15M 0 1
	corrupt_chunk headless 0 0 1
	corrupt_chunk garbled 15M 0 1
	corrupt_chunk noise 512K 0 1

	expect_exit 4 mraid scrub --json
	assert_json '[.lost[] | [.volume, .files_complete // false]] | sort' \
		'[["garbled",false],["headless",false],["noise",false],["unused",true]]'
	assert_json '[.lost[] | select(.volume == "noise" or .volume == "headless") | has("files")] | any | not'
	assert_json 'has("error") | not'
	expect_exit 4 mraid scrub
	assert_output_has "No file is hit."
}
