#!/usr/bin/env bats
# `mraid mount`, through the kernel's FUSE.

load helpers
load pool
load images
load keys
load server

setup() {
	common_setup
	[[ -w /dev/fuse ]] || skip "FUSE cannot be used"
	needs fusermount3
	make_pool tank --drives 5 --size 32M
	mkdir -p m photos/may
	random_file photos/may/big 3M
	random_file photos/small 1000
}

start_mount() {
	: >mount.out
	in_background mraid mount m "$@" >mount.out 2>mount.err
	mounter=$!
	at_teardown clear_mount "$PWD/m"
	wait_until test -s mount.out || fail "$(<mount.err)"
}

clear_mount() {
	fusermount3 -quz "$1"
}

assert_unmounted() {
	wait "$mounter" || fail "the mount exited with $?" "$(<mount.err)" || return
	if grep -F " $PWD/m " /proc/mounts; then fail "it is still mounted"; fi
}

stop_mount() {
	kill -TERM "$mounter"
	assert_unmounted
}

describe_tree() {
	(cd "$1" && find . -mindepth 1 ! -type d -printf '%p %y %m %U %G %n %s %T@ %l\n' -o -printf '%p %m %T@\n' | sort)
}

# has_content FILE EXPECTED: a change shows within a second.
has_content() {
	cmp -s "$1" "$2"
}

@test "a folder volume is a folder, with its links, holes, times and attributes" {
	local i
	ln photos/small photos/may/same
	ln -s may/big photos/link
	mkfifo photos/pipe
	echo odd >photos/$'new\nline \xff'
	truncate -s 5G photos/sparse
	put photos/sparse $((4 << 30)) data
	mkdir photos/many
	for i in {1..300}; do : >"photos/many/a rather long name, so that one reply is not enough $i"; done
	mraid -q import photos photos
	start_mount

	assert_equal "$(describe_tree m/photos)" "$(describe_tree photos)"
	diff -r --no-dereference -x pipe -x sparse photos m/photos
	[[ m/photos/small -ef m/photos/may/same ]]
	timeout 20 cp m/photos/sparse copy
	assert_equal "$(stat -c %s copy) $(tail -c +$(((4 << 30) + 1)) copy | head -c 4)" "$((5 << 30)) data"
	expect_exit 1 touch m/photos/new
	assert_stderr_has "Read-only file system"
	expect_exit 2 ls m/photos/none m/none
	stop_mount
	assert_equal "$(<mount.err)" ""
}

@test "extended attributes can be listed and read" {
	needs setfattr getfattr
	setfattr -n user.colour -v blue photos/small || skip "this filesystem has no extended attributes"
	mraid -q import photos photos
	start_mount
	expect_exit 0 getfattr -d m/photos/small
	assert_output_has 'user.colour="blue"'
	expect_exit 1 getfattr -n user.none m/photos/small
}

@test "other volumes are image files, and snapshots are under .snapshots" {
	store_random disk 1000001
	mraid -q volume create thin 1T
	mraid -q write thin photos/small --offset 512G
	mraid -q import photos photos
	mraid -q snapshot create disk@monday photos@monday
	cp -a photos monday
	rm photos/small
	mraid -q import photos photos --replace
	mraid -q volume create .snapshots 1k
	start_mount

	assert_equal "$(cd m && echo .[!.]* *)" ".snapshots disk photos thin"
	assert_equal "$(ls m/.snapshots/disk)" monday
	assert_same_file m/disk disk.bin
	assert_same_file m/.snapshots/disk/monday disk.bin
	diff -r photos m/photos
	diff -r monday m/.snapshots/photos/monday
	diff -r monday m/photos@monday
	[[ ! m/photos/may/big -ef m/.snapshots/photos/monday/may/big ]]
	timeout 20 cp m/thin thin
	cmp -n 1000 -i 512G:0 thin monday/small
	grep -qF "'.snapshots' cannot be shown" mount.err
}

@test "it unmounts on SIGINT, on SIGTERM while it is in use, and on fusermount3 -u" {
	mraid -q import photos photos
	start_mount
	kill -INT "$mounter"
	assert_unmounted
	start_mount --json
	exec {folder}<m/photos {file}<m/photos/small
	stop_mount
	exec {folder}<&- {file}<&-
	assert_equal "$(jq -r .folder mount.out)" "$(realpath m)"
	start_mount
	fusermount3 -u m
	assert_unmounted
}

@test "it refuses a folder that is missing, or that holds the pool" {
	expect_exit 1 mraid mount none
	assert_stderr_has "No such file"
	expect_exit 1 timeout 10 mraid mount .
	assert_stderr_has "the pool's own files"
	mkdir tank/inside
	expect_exit 1 timeout 10 mraid mount tank/inside
	assert_stderr_has "the pool's own files"
}

@test "writers go on beside it, their changes appear, and an open file keeps its content" {
	mraid -q import photos photos
	start_mount
	cp photos/may/big old
	exec {file}<m/photos/may/big
	dd bs=4k count=1 status=none <&"$file" >got
	cd m/photos/may

	random_file "$OLDPWD/photos/may/big" 2M
	mraid -q import photos "$OLDPWD/photos" --replace
	mraid -q scrub
	wait_until has_content big "$OLDPWD/photos/may/big"
	cd "$OLDPWD"
	cat <&"$file" >>got
	assert_same_file got old

	mraid -q volume rename photos pictures
	wait_until test -d m/pictures -a ! -e m/photos
}

@test "a file whose content is gone is stale, and never goes on with other bytes" {
	store_random disk 8M
	start_mount
	exec {file}<m/disk
	dd bs=4k count=1 status=none <&"$file" >got
	random_file new 8M
	# The second write takes the rows that the first has freed.
	mraid -q write disk new --offset 0
	random_file new 8M
	mraid -q write disk new --offset 0
	wait_until has_content m/disk new
	if cat <&"$file" >>got 2>cat.err; then fail "it was read to its end"; fi
	grep -q "Stale file handle" cat.err
	cmp -n "$(stat -c %s got)" got disk.bin
}

@test "a snapshot reads the same while a server's client overwrites its volume, and rows move" {
	local round
	store_random disk 6M
	mraid -q snapshot create disk@before
	serve disk
	start_mount
	# shellcheck disable=SC2016 # The inner shell expands it.
	in_background bash -c 'until [[ -e enough ]]; do
		qemu-io -f raw -c "write -q -P $((RANDOM % 255 + 1)) $((RANDOM % 5))M 1M" "$1" && mraid -q compact || exit
	done' - "$(uri disk)"
	writer=$!
	for round in {1..15}; do
		dd if=m/.snapshots/disk/before of=got bs=1M iflag=direct status=none
		assert_same_file got disk.bin || fail "in round $round"
	done
	touch enough
	wait "$writer"
	mraid -q export disk now
	wait_until has_content m/disk now
	stop_mount
	assert_equal "$(<mount.err)" ""
}

@test "lost data gives an I/O error, and only there" {
	store_random disk 2M
	store_random headless 1M
	mraid -q import photos photos
	corrupt_chunk disk 1M 0 1 2 3 4
	corrupt_chunk headless 0 0 1 2 3 4
	start_mount

	expect_exit 1 cp m/disk got
	assert_stderr_has "Input/output error"
	cmp -n 900K m/disk disk.bin
	cmp -i 1200K m/disk disk.bin
	cmp -i 200K m/headless headless.bin
	diff -r photos m/photos
	grep -q "volume 'disk'" mount.err
}

@test "it reads a degraded pool, and says so when the pool has gone" {
	mraid -q import photos photos
	hide_drives d0 d3
	start_mount
	diff -r photos m/photos
	restore_drives
	mraid -q rebuild
	mv tank gone
	MRAID_POOL=gone mraid -q volume create other 1k
	wait_until eval '! ls m/photos 2>ls.err'
	grep -q "Input/output error" ls.err
	mv gone tank
	diff -r photos m/photos
}

@test "it opens the volumes that the passphrase fits, and the others deny access" {
	make_keys
	mraid -q import photos photos --encrypt --key-file key
	keyless 1 mount m
	random_file plain.bin 1M
	mraid -q import plain plain.bin
	keyless 1 mount m --key-file other.key
	assert_stderr_has "is wrong"
	mraid -q import other plain.bin --encrypt --key-file other.key
	start_mount --key-file key
	diff -r photos m/photos
	cmp plain.bin m/plain
	expect_exit 1 cat m/other
	assert_stderr_has "Permission denied"
	stop_mount
	grep -q "'other' stays locked" mount.err
}
