#!/usr/bin/env bats
# import, write and export.

load helpers
load pool

# Set by the helpers.
declare -g loop writer

setup() {
	common_setup
	make_pool
}

used_by() {
	query .used_bytes volume show "$1"
}

@test "files of awkward sizes come back byte for byte" {
	for size in 0 1 4095 65536 65537 262143 262144 262145 5000001; do
		store_random "v$size" "$size"
		assert_volume "v$size"
	done
	assert_consistent
}

@test "import takes a pipe of unknown length, in dribs and drabs" {
	random_file v.bin 3000017
	dd if=v.bin bs=1021 status=none | mraid import v -
	assert_volume v
	mraid import w <(cat v.bin)
	assert_volume w v.bin
}

@test "a compressed file is stored as it is" {
	gzip -c "$REPO/Makefile" >v.bin
	mraid import v v.bin
	assert_volume v
}

@test "import reads a block device, and export writes into one in place" {
	random_file v.bin 4M
	attach_loop v.bin --read-only
	mraid import v "$loop"
	assert_volume v

	head -c 1M /dev/zero >zeros
	mraid write v zeros --offset 1M
	dd if=zeros of=v.bin bs=1M seek=1 conv=notrunc status=none
	random_file target 6M
	tail -c 2M target | cat v.bin - >expected
	attach_loop target
	mraid export v "$loop"
	[[ -b $loop ]]
	assert_same_file "$loop" expected
}

@test "export refuses a device that is too small, before it writes" {
	store_random v 4M
	truncate -s 2M target
	attach_loop target
	expect_exit 1 mraid export v "$loop"
	cmp -n 2M "$loop" /dev/zero
}

@test "holes and zeros take no space, and come back as holes" {
	truncate -s 1G v.bin
	overwrite v.bin $((300 << 20)) 1000
	dd if=/dev/zero of=v.bin bs=1M seek=500 count=8 conv=notrunc status=none
	mraid import v v.bin
	assert_equal "$(used_by v)" 262144
	mraid export v copy
	assert_same_file copy v.bin
	(($(du -k copy | cut -f1) <= 1024))
	head -c 200M /dev/zero | mraid import zeros -
	assert_equal "$(used_by zeros)" 0
}

@test "import keeps an existing volume, unless it is told to replace it" {
	store_random v 1M
	expect_exit 1 mraid import v /dev/null
	assert_stderr_has --replace
	expect_exit 1 mraid import w absent
	assert_stderr_has "No such file"
	expect_exit 1 mraid import w - <.
	assert_volume v
	assert_equal "$(query '[.volumes[].name]' volume list)" '["v"]'
}

@test "--replace writes only the stripes that differ, and follows the size" {
	store_random v 8M
	overwrite v.bin 100 16
	overwrite v.bin $((5 << 20)) 16
	expect_exit 0 mraid import v v.bin --replace --json
	assert_json .written_bytes $((2 * 262144))
	assert_volume v
	for size in 1000001 9M; do
		truncate -s "$size" v.bin
		mraid import v v.bin --replace
		assert_volume v
	done
	assert_consistent
}

@test "write changes just its range" {
	store_random v 2M
	for place in 0:1 65535:2 262000:300000 2097151:1; do
		random_file patch "${place#*:}"
		mraid write v patch --offset "${place%:*}"
		dd if=patch of=v.bin seek="${place%:*}" oflag=seek_bytes conv=notrunc status=none
		assert_volume v
	done
}

@test "a volume can be made, resized, renamed and deleted" {
	mraid volume create v 1000001 --lss 7
	assert_equal "$(query '.volumes[] | [.name, .lss, .size_bytes, .used_bytes]' volume list)" '["v",7,1000001,0]'
	random_file v.bin 1000001
	mraid write v v.bin --offset 0
	for size in 500 2M; do
		mraid volume resize v "$size"
		truncate -s "$size" v.bin
	done
	mraid volume rename v "ünï cödé"
	assert_volume "ünï cödé" v.bin
	mraid volume delete "ünï cödé"
	assert_equal "$(query .pool.used_bytes status)" 0
	assert_consistent
}

@test "export takes a range, and writes to standard output or a pipe" {
	store_random v 2M
	mraid export v - --offset 100001 --length 700k | cmp - <(tail -c +100002 v.bin | head -c 700k)
	mkfifo pipe
	in_background cp pipe copy
	mraid export v pipe
	wait "$!"
	[[ -p pipe ]]
	assert_same_file copy v.bin
	expect_exit 1 mraid export v past --offset 3M
	[[ ! -e past ]]
}

@test "export refuses to overwrite one of the pool's drives, under any name" {
	store_random v 1M
	ln -s tank/d3.img symbolic
	ln tank/d3.img hard
	for target in tank/d3.img symbolic hard; do
		expect_exit 1 mraid export v "$target" --force
		assert_stderr_has d3
	done
	expect_exit 1 bash -c 'mraid export v - 1<>tank/d3.img'
	assert_health healthy 2
	assert_equal "$(query .repaired_chunks scrub)" 0
}

@test "export rebuilds bad chunks from parity and repairs them, unless it is --read-only" {
	store_random v 2M
	corrupt_chunk v 1M 0 3
	before=$(fingerprint)
	assert_volume v
	assert_equal "$(fingerprint)" "$before"
	expect_exit 0 mraid export v copy
	assert_same_file copy v.bin
	assert_equal "$(query '[.drives[].soft_errors] | add' status)" 2
	assert_equal "$(query .repaired_chunks scrub)" 0
}

@test "past the parity, export names the range and leaves no file" {
	store_random v 2M
	corrupt_chunk v 1M 0 1 2
	mkdir out
	expect_exit 4 mraid export v out/copy
	assert_stderr_has "volume 'v'"
	assert_stderr_has 1048576
	assert_equal "$(ls -A out)" ""
	echo precious >out/copy
	expect_exit 4 mraid export v out/copy --json
	assert_json .error.code 4
	assert_equal "$(<out/copy)" precious
	assert_health damaged 0
}

@test "--salvage goes on, with zeros in just the ranges that it lists" {
	store_random v 2M
	corrupt_chunk v 256k 0 1 2
	corrupt_chunk v 1M 3 4 5
	expect_exit 4 mraid export v copy --salvage --json
	assert_json '[.lost[] | [.volume, .offset_bytes, .length_bytes]]' '[["v",262144,196608],["v",1245184,65536]]'
	dd if=/dev/zero of=v.bin bs=64k seek=4 count=3 conv=notrunc status=none
	dd if=/dev/zero of=v.bin bs=64k seek=19 count=1 conv=notrunc status=none
	assert_same_file copy v.bin
}

@test "storing a lost range again makes the pool healthy" {
	store_random v 2M
	corrupt_chunk v 1M 0 1 2
	expect_exit 4 mraid scrub
	mraid import v v.bin --replace
	assert_health healthy 2
	assert_volume v
}

@test "SIGINT and SIGTERM stop an import cleanly" {
	store_random v 2M
	for signal in INT TERM; do
		start_stuck_import v --replace
		kill -"$signal" "$writer"
		wait_until grep -q interrupted writer.err
		end_stuck_import 1
		assert_equal "$(query .pool.used_bytes status)" $((2 << 20))
		assert_volume v
		assert_consistent
	done
}

@test "an import that is signalled as its input ends does not keep half a file" {
	start_stuck_import v
	kill -INT "$writer"
	end_stuck_import 1
	assert_equal "$(query .volumes volume list)" "[]"
}

@test "after SIGKILL a volume is wholly old, a new one is absent, and nothing leaks" {
	store_random v 2M
	for name in v new; do
		start_stuck_import "$name" --replace
		kill -KILL "$writer"
		end_stuck_import 137
		assert_volume v
		assert_consistent
		assert_equal "$(query '[.volumes[].name]' volume list)" '["v"]'
		assert_health healthy 2
		assert_json .pool.used_bytes $((2 << 20))
	done
}

@test "export will not overwrite the files of the pool directory" {
	observe -q create own --drives 3 --size 16M
	observe -q -p own volume create v 1k
	cp own/id id
	for name in id drives peers; do
		expect_exit 1 mraid -p own export v "own/$name"
		assert_stderr_has "one of the pool's own files"
	done
	assert_same_file id own/id
}

@test "write --dry-run refuses what the write would, and changes nothing" {
	observe -q create dry --drives 3 --size 16M
	observe -q -p dry volume create v 1k
	echo hello >part
	expect_exit 0 mraid -p dry write v part --offset 10 --dry-run
	assert_output "Would write 6 B to v at offset 10."
	expect_exit 1 mraid -p dry write v part --offset 1020 --dry-run
	mraid -p dry export v - | cmp - <(head -c 1k /dev/zero)
}

@test "no binary data is written to a terminal" {
	local command
	mraid -q import v - <<<secret
	for command in "export v -" "export v /dev/stdout" "backup -" "dump scratch --raw" "dump tracks --raw"; do
		expect_exit 2 on_terminal "mraid $command"
		assert_output_has "Send it to a file, or pipe it somewhere."
	done
	expect_exit 0 on_terminal "mraid export v - | cat"
	assert_output_has secret
}

@test "a dump of policies or metrics never replaces a drive or a file of the pool directory" {
	local file
	for file in tank/d0.img tank/id; do
		expect_exit 1 mraid policy dump $file
		expect_exit 1 mraid status --prometheus --output $file
		assert_stderr_has "will not overwrite"
	done
	assert_health healthy 2
}

@test "a shrink says whether it discards data, also in a dry run" {
	store_random v 300k
	assert_equal "$(query .discards_data volume resize v 1k --dry-run)" true
	assert_volume v
	assert_equal "$(query .discards_data volume resize v 2M)" false
	assert_equal "$(query .discards_data volume resize v 1M)" false
	assert_equal "$(query .discards_data volume resize v 1k)" true
}
