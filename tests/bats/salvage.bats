#!/usr/bin/env bats
# Importing what cannot all be read: --salvage, --mapfile, E01 acquisition errors, and NBD exports.

load helpers
load pool
load images
load server

# Set by `offer`.
declare -g offered offerer

setup() {
	common_setup
	make_pool tank --drives 3 --size 64M
	random_file disk.raw 6M
}

# assert_stored VOLUME FILE: whatever the export says of its gaps.
assert_stored() {
	rm -f got
	observe --quiet export "$1" got 2>/dev/null || true
	assert_same_file got "$2"
}

# mapfile_of 'POSITION SIZE STATUS'...: writes it to `map`.
mapfile_of() {
	printf '%s\n' '# Mapfile. Created by GNU ddrescue' '0x0 + 1' "$@" >map
}

@test "--salvage loses just the sectors that cannot be read, and the pool stays healthy" {
	local name
	cp disk.raw expected
	zero expected 0 512
	zero expected 4193792 1024
	zero expected 6290944 512
	for name in EIO ENODATA; do
		expect_exit 4 with_bad_sectors disk.raw "$name" '0 1' '4194000 4194400' '6291455 6291456' -- \
			mraid import "$name" disk.raw --salvage --json
		assert_gaps '[[0,512],[4193792,1024],[6290944,512]]'
		assert_stored "$name" expected
	done
	assert_health healthy
	expect_exit 4 with_bad_sectors disk.raw EIO '5000 5001' -- mraid -q import text disk.raw --salvage
	assert_output_has "512 bytes at byte 4608"
}

@test "--salvage changes nothing for a sound file, of any length" {
	truncate -s 9000001 disk.raw
	overwrite disk.raw 9000000 1
	assert_imports disk.raw disk.raw --salvage
	: >empty
	expect_exit 0 mraid import empty empty --salvage
	assert_imports disk.raw <(cat disk.raw) --salvage
}

@test "--salvage does not take a disk that has gone for one with bad sectors" {
	head -c 100K disk.raw >small
	expect_exit 1 with_bad_sectors small EIO '0 999999' -- mraid import disk small --salvage
	assert_stderr_has "not one sector"
	expect_exit 1 with_bad_sectors disk.raw ENODEV '5000000 5000001' -- mraid import disk disk.raw --salvage
	assert_stderr_has "No such device"
	# shellcheck disable=SC2016 # nbdkit's shell expands it.
	offer eval get_size='echo 4198400' pread="
		if [ \$4 -ge 4194304 ]; then touch '$PWD/gone'; fi
		if [ -e '$PWD/gone' ]; then echo EIO >&2; exit 1; fi"'
		head -c $3 /dev/zero'
	assert_refused "has stopped giving data" "$offered" --salvage
}

@test "--salvage reads a block device in its own sectors" {
	attach_loop disk.raw --sector-size 4096
	# shellcheck disable=SC2154 # attach_loop sets it.
	ln -s "$loop" device
	expect_exit 4 with_bad_sectors device EIO '5000 5001' -- mraid import disk device --salvage --json
	assert_gaps '[[4096,4096]]'
}

@test "the gaps of a mapfile are those that ddrescuelog lists, and they are zeros" {
	local sector
	needs ddrescuelog
	mapfile_of '0 0x200 -' '0x200 0x1000 +' '0x1200 0x400 /' '0x1600 0x200 *' '0x1800 0x100000 +' \
		'0x101800 0x1000 ?' '0x102800 0x4FD800 +'
	cp disk.raw expected
	for sector in $(ddrescuelog -b 512 -l'?*/-' map); do zero expected $((sector * 512)) 512; done
	gzip -1 --keep disk.raw
	split -b 1M disk.raw disk.
	offer file disk.raw

	check() {
		expect_exit 4 mraid import "$@" --mapfile map --json
		assert_gaps '[[0,512],[4608,1536],[1054720,4096]]'
		assert_stored "$1" expected
	}
	check file disk.raw
	check pipe <(cat disk.raw)
	check packed disk.raw.gz --decompress
	check parts disk.aa --format split
	check remote "$offered"
	assert_health healthy
}

@test "what a mapfile lists is not read, and --salvage adds what it finds" {
	mapfile_of '0 1024 -' '1024 1047552 +' '1048576 4096 -' '1052672 5238784 +'
	expect_exit 4 with_bad_sectors disk.raw EIO '0 1024' '1048576 1052672' -- \
		mraid import one disk.raw --mapfile map
	expect_exit 4 with_bad_sectors disk.raw ENODEV '0 1024' '1048576 1052672' -- \
		mraid import two disk.raw --mapfile map --salvage
	expect_exit 4 with_bad_sectors disk.raw EIO '1052672 1052673' -- \
		mraid import three disk.raw --mapfile map --salvage --json
	assert_gaps '[[0,1024],[1048576,4608]]'
}

@test "an image ends where ddrescue stopped, and the volume has the size of the disk" {
	mapfile_of '0 0x600000 +' '0x600000 0x200000 -'
	cp disk.raw expected
	truncate -s 8M expected
	expect_exit 4 mraid import file disk.raw --mapfile map --json
	assert_gaps '[[6291456,2097152]]'
	assert_stored file expected
	expect_exit 4 mraid import pipe <(cat disk.raw) --mapfile map
	assert_stored pipe expected

	mapfile_of '0 0x500000 +' '0x500000 0x7FFFFFFFFFAFFFFF ?'
	expect_exit 4 mraid import endless disk.raw --mapfile map --json
	assert_gaps '[[5242880,1048576]]'
}

@test "a mapfile that does not suit the image is refused or warned of" {
	mapfile_of '0 0x700000 +'
	assert_refused "has good data beyond that" disk.raw --mapfile map
	assert_refused "has good data beyond that" <(cat disk.raw) --mapfile map
	convert disk.raw image qcow2
	assert_refused "does not have the size of the disk" image --format auto --mapfile map
	mapfile_of '0 0x500000 +'
	expect_exit 0 mraid import disk disk.raw --mapfile map
	assert_stderr_has "says nothing of the last 1 MiB"
	assert_volume disk disk.raw
	mapfile_of '0 1024 +' '2048 512 -'
	assert_refused "map, line 4" disk.raw --mapfile map
}

@test "more gaps than the limit are refused" {
	{
		echo '0 +'
		awk 'BEGIN { for (i = 0; i < 500002; i++) print i, 1, i % 2 ? "-" : "+" }'
	} >map
	assert_refused "more than 250000 separate areas" disk.raw --mapfile map
}

@test "the acquisition errors of an E01 image are gaps" {
	needs ewfacquire
	acquire disk.raw case -c fast
	# The section that lists them goes where the last one was: 2 sectors from sector 100.
	perl -e 'sub adler { my ($a, $b) = (1, 0); $a = ($a + $_) % 65521, $b = ($b + $a) % 65521 for unpack "C*", $_[0];
			$_[0] . pack "V", $b << 16 | $a }
		my $at = (-s $ARGV[0]) - 76;
		my $body = adler(pack "V x512", 1) . adler(pack "VV", 100, 2);
		my $end = $at + 76 + length $body;
		open my $file, "+<", $ARGV[0] or die; seek $file, $at, 0;
		print $file adler(pack "a16 Q< Q< x40", "error2", $end, $end - $at), $body,
			adler(pack "a16 Q< Q< x40", "done", $end, 0)' case.E01
	ewfinfo -e case.E01 | grep -q '100 - 101'
	expect_exit 4 mraid import disk case.E01 --format auto --json
	assert_gaps '[[51200,1024]]'
	zero disk.raw 51200 1024
	assert_stored disk disk.raw
}

@test "an NBD export is imported, and only what it calls zeros is skipped" {
	offer file disk.raw
	assert_imports disk.raw "$offered"
	offer --no-sr --filter=blocksize-policy file disk.raw blocksize-minimum=4096 \
		blocksize-preferred=4096 blocksize-maximum=64K blocksize-error-policy=error
	assert_imports disk.raw "$offered" --format auto
	echo '0 6M hole' >extents
	offer --filter=extentlist file disk.raw extentlist=extents
	assert_imports disk.raw "$offered"
	offer data '@0x8000000000 1 2' size=1T
	expect_exit 0 timeout 30 mraid import huge "$offered"
	assert_equal "$(mraid export huge - --offset 512G --length 2 | od -An -tx1)" " 01 02"
}

@test "a bad sector behind qemu-nbd is one gap, and does not end the connection" {
	needs qemu-nbd
	with_bad_sectors disk.raw ENODATA '2000000 2000001' -- in_background \
		qemu-nbd -r -t -f raw --socket "$PWD/q.sock" --pid-file "$PWD/q.pid" disk.raw 2>/dev/null
	wait_until test -s q.pid
	assert_refused "repeat with --salvage" 'nbd+unix:///?socket=q.sock'
	expect_exit 4 mraid import disk 'nbd+unix:///?socket=q.sock' --salvage --json
	assert_gaps '[[1999872,512]]'
}

@test "a server that will not send a read in one piece is asked for pieces" {
	offer eval get_size='echo 65536' pread="
		if mkdir '$PWD/asked' 2>/dev/null; then echo EOVERFLOW >&2; exit 1; fi
		dd if='$PWD/disk.raw' iflag=skip_bytes,count_bytes skip=\$4 count=\$3 status=none"
	truncate -s 64K disk.raw
	assert_imports disk.raw "$offered"
}

@test "a server that is absent, silent or gone fails the import, under --salvage too" {
	assert_refused "cannot open nbd+unix:///?socket=none" 'nbd+unix:///?socket=none'
	offer --filter=delay file disk.raw rdelay=60
	assert_refused "no answer has come for 200ms" "$offered" --salvage --timeout 200ms
	offer file disk.raw
	kill -STOP "$offerer"
	assert_refused "did not answer in time" "$offered" --timeout 200ms
	expect_exit 1 timeout --preserve-status -k 10 0.3 mraid import disk "$offered"
	assert_stderr_has interrupted
	offer eval get_size='echo 65536' pread="kill -KILL \$(cat '$PWD/offer.pid')"
	assert_refused "closed the connection" "$offered" --salvage
}

@test "beside a server, the command finds the gaps and the job reports them" {
	observe --quiet volume create served 1M
	serve served
	mapfile_of '0 512 +' '512 512 -' '1024 6290432 +'
	expect_exit 4 with_bad_sectors disk.raw EIO '5000000 5000001' -- \
		mraid import one disk.raw --salvage --mapfile map --json
	assert_gaps '[[512,512],[4999680,512]]'
	expect_exit 4 mraid import two - --mapfile map --json <disk.raw
	assert_gaps '[[512,512]]'
	offer file disk.raw
	mraid import three "$offered"
	assert_volume three disk.raw
	zero disk.raw 512 512
	assert_stored two disk.raw
	zero disk.raw 4999680 512
	assert_stored one disk.raw
}
