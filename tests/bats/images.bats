#!/usr/bin/env bats
# import --format, against the programs that make and read each format.

load helpers
load pool
load images
load server

setup() {
	common_setup
	needs qemu-img qemu-nbd
	make_pool tank --drives 3 --size 64M
	make_disk disk.raw
}

# The format, and then options of `qemu-img convert`.
kinds=(
	"qcow2"
	"qcow2 -o compat=0.10,cluster_size=512"
	"qcow2 -c"
	"qcow2 -c -o compression_type=zstd"
	"qcow2 -o extended_l2=on,refcount_bits=1"
	"qcow2 -o preallocation=metadata,refcount_bits=64"
	"vmdk"
	"vmdk -o subformat=streamOptimized"
	"vhd"
	"vhd -o subformat=fixed,force_size=on"
	"vhdx -o block_size=1M"
	"vhdx -o subformat=fixed"
	"vdi"
	"vdi -o static=on"
)

@test "each format equals what qemu-img converts it to, and is told by its content" {
	local kind words
	for kind in "${kinds[@]}"; do
		read -ra words <<<"$kind"
		echo "$kind"
		convert disk.raw image "${words[@]}"
		qemu-img convert -f "${words[0]/%vhd/vpc}" -O raw image expected
		expect_exit 0 mraid import disk image --format auto --replace --json
		assert_json '[.format, .gaps]' "[\"${words[0]}\",[]]"
		assert_equal "${stderr-unset}" ""
		assert_volume disk expected
		observe --quiet volume delete disk
	done
}

@test "each format is refused when it is truncated, and a volume that it would replace is kept" {
	local kind words size length
	store_random kept 100K
	for kind in "${kinds[@]}"; do
		read -ra words <<<"$kind"
		convert disk.raw image "${words[@]}"
		size=$(stat -c %s image)
		for length in $((size - 1)) $((size - 65536)) $((size / 2)) 100; do
			echo "$kind: $length of $size bytes"
			truncate -s "$length" image
			expect_exit 1 mraid import kept image --replace --format "${words[0]}"
			assert_stderr_has truncated
		done
	done
	assert_volume kept
}

@test "without --format an image is stored byte for byte, with a hint" {
	local format
	for format in qcow2 vmdk vhd vhdx vdi; do
		convert disk.raw image "$format"
		expect_exit 0 mraid import disk image --replace
		assert_stderr_has "repeat with --format $format --replace"
		assert_volume disk image
	done
	convert disk.raw image vhd -o subformat=fixed
	expect_exit 0 mraid import other image --dry-run
	assert_stderr_has "looks like a VHD image, and would be stored as it is"
	assert_imports image image --format raw
	assert_imports disk.raw disk.raw --format auto
}

@test "an image in a pipe or a compressed file is not taken for a disk" {
	convert disk.raw image qcow2
	gzip -1 --keep image
	assert_refused "needs a plain file" <(cat image) --format auto
	assert_refused "cannot be read out of order" <(cat image) --format qcow2
	assert_refused "needs a plain file" image.gz --format auto --decompress
	expect_exit 0 mraid import packed image.gz --decompress
	assert_stderr_has "unpack it, and import that with --format qcow2"
	assert_imports disk.raw - --format auto <image
	assert_imports disk.raw <(cat disk.raw) --format auto
}

@test "the holes of a huge image are not read" {
	local format
	for format in qcow2 vmdk vhd vhdx vdi; do
		rm -f image
		qemu-img create -q -f "${format/%vhd/vpc}" image 200G
		qemu-io -f "${format/%vhd/vpc}" -c 'write -q -P 7 190G 4k' image
		expect_exit 0 timeout 30 mraid import "$format" image --format auto --json
		assert_json '.size_bytes >= 200 * 1024 * 1024 * 1024 and .written_bytes < 1000000'
		assert_equal "$(mraid export "$format" - --offset 190G --length 2 | od -An -tx1)" " 07 07"
	done
}

@test "a file of another format is refused" {
	local format
	for format in qcow2 vmdk vhd vhdx vdi ewf; do
		assert_refused "disk.raw is not in the" disk.raw --format "$format"
	done
	convert disk.raw old.qcow qcow
	assert_refused "version 2 or 3" old.qcow --format auto
}

@test "a fixed VHD that has lost its footer is not taken for a raw image" {
	convert disk.raw disk.vhd vhd -o subformat=fixed
	truncate -s 8M disk.vhd
	assert_refused truncated disk.vhd --format auto
}

@test "a fixed VHD is not taken for the image that its guest wrote at its start" {
	convert disk.raw inner qcow2
	convert inner image vhd -o subformat=fixed,force_size=on
	assert_imports inner image --format auto
}

# resum_vhd FILE OFFSET: makes the checksum of the footer there right again.
resum_vhd() {
	perl -e 'open my $file, "+<", $ARGV[0] or die; seek $file, $ARGV[1], 0; read $file, my $footer, 512;
		substr($footer, 64, 4) = "\0" x 4; seek $file, $ARGV[1] + 64, 0;
		print $file pack "N", ~unpack("%32C*", $footer) & 0xffffffff' "$1" "$2"
}

# put_in_footers FILE OFFSET BYTES
put_in_footers() {
	local footer
	for footer in 0 $(($(stat -c %s "$1") - 512)); do
		put "$1" $((footer + $2)) "$3"
		resum_vhd "$1" "$footer"
	done
}

@test "a VHD keeps the end that its geometry leaves out" {
	convert disk.raw image vhd -o force_size=on
	put_in_footers image 28 vbox
	put_in_footers image 56 '\x01\x00\x04\x11'
	qemu-img convert -f vpc -O raw image short
	(($(stat -c %s short) < $(stat -c %s disk.raw))) || skip "this qemu does not go by the geometry"
	assert_imports disk.raw image --format vhd
}

@test "a differencing VHD or VDI is refused, as qemu would not read its parent" {
	convert disk.raw image vhd
	put_in_footers image 63 '\x04'
	assert_refused "only its differences" image --format auto --allow backing-files
	convert disk.raw image vdi
	put image 76 '\x04'
	assert_refused "only its differences" image --format auto --allow backing-files
}

@test "a qcow2 with damaged tables is refused" {
	local l1 l2 counts
	convert disk.raw sound qcow2
	l1=$(number_at sound 40 8 big)
	l2=$(number_at sound $((l1 + 4)) 4 big)
	counts=$(number_at sound "$(number_at sound 48 8 big)" 8 big)

	cp sound image && copy_within image "$l2" $((l2 + 8)) 8
	assert_refused twice image --format qcow2
	cp sound image && put image "$l2" '\x81'
	assert_refused garbled image --format qcow2
	cp sound image && put image $((l1 + 3)) '\x01'
	assert_refused "truncated or damaged" image --format qcow2
	cp sound image && zero image $((counts + 12)) 2
	assert_refused "counts as free" image --format qcow2
	cp sound image && put image 79 '\x02'
	assert_refused "marked it as corrupt" image --format qcow2

	cp sound image && zero image "$l2" 16
	expect_exit 0 mraid import leaky image --format qcow2
	assert_stderr_has "128 KiB that no table leads to"
}

@test "other formats with damaged tables are refused" {
	local table
	convert disk.raw image vdi
	zero image $(($(number_at image 340 4 little) + 4)) 4
	assert_refused twice image --format vdi

	convert disk.raw image vmdk
	table=$(number_at image $(($(number_at image 56 8 little) * 512)) 4 little)
	zero image $((table * 512)) 4
	assert_refused "two tables differ" image --format vmdk

	convert disk.raw image vhd
	copy_within image 1536 1540 4
	assert_refused twice image --format vhd
	put image 600 x
	assert_refused checksum image --format vhd

	convert disk.raw image vhdx
	put image $((192 * 1024 + 40)) x
	assert_refused checksum image --format vhdx
}

@test "a compressed cluster that is corrupt is refused, or is a gap under --salvage" {
	local l2
	convert disk.raw image qcow2 -c
	l2=$(number_at image $(($(number_at image 40 8 big) + 4)) 4 big)
	put image "$(number_at image $((l2 + 8 + 4)) 4 big)" '\xff\xff\xff\xff'
	assert_refused "repeat with --salvage" image --format qcow2
	expect_exit 4 mraid import disk image --format qcow2 --salvage --json
	assert_gaps '[[65536,65536]]'
}

@test "a qcow2 may end within the last sector of a compressed cluster, but not within its stream" {
	local type
	for type in zlib zstd; do
		qemu-img create -q -f qcow2 -o "compression_type=$type" image 1M
		qemu-io -f qcow2 -c 'write -q -c -P 7 0 64k' image
		perl -0777 -pi -e '$_ = reverse; s/\A\0{8,}/\0\0\0\0/; $_ = reverse' image
		qemu-img convert -f qcow2 -O raw image expected
		assert_imports expected image --format qcow2
		truncate -s -12 image
		assert_refused truncated image --format qcow2
	done
}

@test "a qcow2 tells of its own snapshots, and is refused if it is encrypted or in use" {
	convert disk.raw image qcow2
	qemu-img snapshot -c before image
	expect_exit 0 mraid import disk image --format qcow2
	assert_stderr_has "1 snapshot of its own"
	assert_volume disk disk.raw

	in_background qemu-nbd -f qcow2 --socket "$PWD/used.sock" --pid-file "$PWD/used.pid" image
	wait_until test -s used.pid
	assert_refused "Stop the machine that uses it" image --format qcow2

	convert disk.raw secret qcow2
	put secret 35 '\x02'
	assert_refused "is encrypted" secret --format qcow2
}

@test "an overlay is refused with the name of its backing file, unless that is allowed" {
	local odd=$'./vm, "one": $(x)\xe9'
	mkdir "$odd"
	convert disk.raw "$odd/base,1.vdi" vdi
	(cd "$odd" && qemu-img create -q -f qcow2 -b base,1.vdi -F vdi middle &&
		qemu-img create -q -f qcow2 -b middle -F qcow2 top 13M &&
		qemu-io -c 'write -q -P 1 4k 8k' middle && qemu-io -c 'write -q -z 1M 128k' top &&
		qemu-img convert -O raw top ../expected)

	assert_refused "takes data from other files: middle" "$odd/top" --format auto
	assert_stderr_has "--allow backing-files"
	expect_exit 0 mraid import disk "$odd/top" --format auto --allow backing-files
	assert_stderr_has base,1.vdi
	assert_volume disk expected

	truncate -s -1M "$odd/base,1.vdi"
	assert_refused "base,1.vdi is truncated" "$odd/top" --format auto --allow backing-files
	rm "$odd/base,1.vdi"
	assert_refused "base,1.vdi: No such file" "$odd/top" --format auto --allow backing-files
}

@test "a backing file is only ever a file, and a circle of them is refused" {
	offer file disk.raw
	qemu-img create -q -f qcow2 -u -b "nbd+unix:///?socket=$PWD/offer.sock" -F raw image 12M
	assert_refused "No such file" image --format qcow2 --allow backing-files
	mkfifo pipe
	qemu-img create -q -f qcow2 -u -b pipe -F raw image 12M
	assert_refused "is not a whole file" image --format qcow2 --allow backing-files
	qemu-img create -q -f qcow2 -u -b ./image -F qcow2 image 12M
	assert_refused "is a circle" image --format qcow2 --allow backing-files
}

@test "a qcow2's data file is named, found beside it, and checked" {
	mkdir vm
	(cd vm && convert ../disk.raw image qcow2 -o data_file=data.bin)
	assert_refused "other files: data.bin" vm/image --format auto
	mraid import disk vm/image --format auto --allow backing-files
	assert_volume disk disk.raw
	truncate -s -1 vm/data.bin
	assert_refused "data.bin is truncated" vm/image --format auto --allow backing-files
}

@test "a VMDK's extents and parent are named, and checked" {
	local layout extent
	mkdir vm
	for layout in monolithicFlat:flat twoGbMaxExtentFlat:f001 twoGbMaxExtentSparse:s001; do
		extent=d-${layout#*:}.vmdk
		convert disk.raw vm/d.vmdk vmdk -o "subformat=${layout%:*}"
		assert_refused "other files: $extent" vm/d.vmdk --format auto
		mraid import "$layout" vm/d.vmdk --format auto --allow backing-files
		assert_volume "$layout" disk.raw
		cp "vm/$extent" whole
		truncate -s -512 "vm/$extent"
		assert_refused "$extent is truncated" vm/d.vmdk --format auto --allow backing-files
	done
	assert_refused "only one extent" whole --format auto

	convert disk.raw vm/base.vmdk vmdk
	qemu-img create -q -f vmdk -b base.vmdk -F vmdk vm/child.vmdk
	assert_refused "other files: base.vmdk" vm/child.vmdk --format vmdk
	mraid import child vm/child.vmdk --format vmdk --allow backing-files
	assert_volume child disk.raw
}

@test "a VMDK descriptor from Windows is read, and an extent that qemu would skip is refused" {
	describe() {
		printf '%s\r\n' $'\xef\xbb\xbf# Disk DescriptorFile' version=1 CID=12345678 parentCID=ffffffff \
			'createType="twoGbMaxExtentFlat"' '# Extent description' "$@" >d.vmdk
	}
	describe 'RW 2048 FLAT "disk.raw" 0' 'RW 22528 FLAT "disk.raw" 2048' '#DDB'
	mraid import disk d.vmdk --format auto --allow backing-files
	assert_volume disk disk.raw
	describe 'RW 2048 ZERO' 'RW 22528 FLAT "disk.raw" 2048' '#DDB'
	assert_refused "line 7: mraid cannot read an extent that is RW ZERO" d.vmdk --format auto --force
	describe 'RDONLY 2048 FLAT "disk.raw" 0' 'RW 22528 FLAT "disk.raw" 2048' '#DDB'
	assert_refused "RDONLY FLAT" d.vmdk --format auto --force
	describe '' 'RW 2048 FLAT "disk.raw" 0' '#DDB'
	assert_refused "follows an empty line" d.vmdk --format auto --force
	describe 'RW 2048 FLAT "disk.raw" 0'
	assert_refused truncated d.vmdk --format auto --force
}

@test "a VMDK whose header hands over to its descriptor is refused" {
	convert disk.raw image vmdk
	zero image 12 8
	assert_refused "gives the disk no size" image --format vmdk
}

@test "a program or library that is missing is named with its package" {
	needs ewfacquire
	acquire disk.raw case -c fast
	convert disk.raw image qcow2
	expect_exit 1 env PATH=/nowhere "$MRAID" import disk image --format qcow2
	assert_stderr_has "the package qemu-utils"
	expect_exit 1 without_library libnbd.so.0 mraid import disk image --format qcow2
	assert_stderr_has "the package libnbd0"
	expect_exit 1 without_library libewf.so.2 mraid import disk case.E01 --format ewf
	assert_stderr_has "the package libewf2"
	expect_exit 1 without_library libfuse3.so.3 mraid mount "$BATS_TEST_TMPDIR/bin"
	assert_stderr_has "the package fuse3"
}

@test "a split image is joined, however its parts are numbered" {
	split -b 5M --numeric-suffixes=1 -a 3 disk.raw disk.
	expect_exit 0 mraid import part disk.001
	assert_stderr_has "repeat with --format split"
	assert_imports disk.raw disk.001 --format auto
	split -b 1000001 disk.raw letters.
	touch letters.gz
	assert_imports disk.raw letters.aa --format auto
	# These go from 89 to 9000.
	split -b 130000 -d disk.raw wide
	assert_imports disk.raw wide00 --format split
}

@test "a split image is refused if a part is missing or cut" {
	echo 'start=2048' | sfdisk -q disk.raw
	split -b 3M -d -a 3 disk.raw disk.
	assert_refused "disk.000 comes before it" disk.001 --format auto
	assert_refused "not the first part" disk.002 --format split
	truncate -s -1 disk.003
	assert_refused "partition table or filesystem needs" disk.000 --format split
	truncate -s -1 disk.001
	assert_refused "disk.001 is truncated" disk.000 --format split
	rm disk.001
	assert_refused "disk.001 is missing" disk.000 --format split

	truncate -s 8M gpt.raw ext.raw
	echo 'label: gpt' | sfdisk -q gpt.raw
	mkfs.ext4 -q ext.raw
	for name in gpt ext; do
		split -b 4M "$name.raw" "$name."
		assert_imports "$name.raw" "$name.aa" --format split
		rm "$name.ab"
		assert_refused truncated "$name.aa" --format split
	done
}

@test "an E01 image equals what ewfexport gives" {
	needs ewfacquire ewfexport
	acquire disk.raw one -c fast -d sha1
	ewfexport -q -u -f raw -t expected one.E01 >/dev/null
	assert_imports expected.raw one.E01 --format ewf
	mv one.E01 renamed
	assert_imports expected.raw renamed --format auto
	expect_exit 0 mraid import plain renamed
	assert_stderr_has "looks like an E01 image"
	acquire disk.raw many -c none -S 1MiB
	assert_imports disk.raw many.E01 --format auto
	assert_refused "is segment 2" many.E02 --format auto
}

@test "an E01 image is refused if it is truncated, or lacks a segment" {
	needs ewfacquire
	acquire disk.raw case -c none -S 5MiB
	truncate -s -1 case.E03
	assert_refused "case.E03 is truncated" case.E01 --format ewf
	rm case.E03
	assert_refused "truncated: cannot open case.E03" case.E01 --format ewf
	truncate -s 2M case.E01
	assert_refused "case.E01 is truncated" case.E01 --format ewf
}

@test "a corrupt chunk of an E01 image is refused, or is a gap under --salvage" {
	needs ewfacquire
	acquire disk.raw case -c none
	overwrite case.E01 80000 16
	assert_refused "byte 65536 of the disk does not match its checksum" case.E01 --format ewf
	expect_exit 4 mraid import disk case.E01 --format ewf --salvage --json
	assert_gaps '[[65536,32768]]'
	zero disk.raw 65536 32768
	observe export disk got || true
	assert_same_file got disk.raw
}

@test "an E01 image is held to its hash, where its checksums pass" {
	local at
	needs ewfacquire
	put disk.raw 1000 'mark:bbb'
	acquire disk.raw case -c none
	at=$(grep -abo mark:bbb case.E01 | cut -d: -f1)
	# Adler-32 does not see this change.
	put case.E01 "$at" 'mark:c`c'
	assert_refused "does not match the hash" case.E01 --format ewf --salvage
}

@test "beside a server and in the shell, the command reads the image and the files that it names" {
	mkdir vm
	convert disk.raw vm/base vmdk
	qemu-img create -q -f qcow2 -b base -F vmdk vm/top
	observe --quiet volume create served 1M
	serve served
	cd vm || return
	assert_refused "other files: base" top --format auto
	mraid import one top --format auto --allow backing-files
	printf '%s\n' 'import two base --format vmdk' \
		'import three top --format qcow2 --allow backing-files' | mraid shell
	truncate -s -1 base
	assert_refused truncated base --format auto
	cd .. || return
	stop_server
	assert_volume one disk.raw
	assert_volume two disk.raw
	assert_volume three disk.raw
}

@test "an image goes into a degraded pool, and one that does not fit leaves nothing behind" {
	convert disk.raw image qcow2
	make_pool five --drives 5 --size 16M
	hide_drives d1 d3
	mraid import disk image --format qcow2
	assert_volume disk disk.raw
	make_pool two --drives 2 --size 16M
	random_file big 20M
	convert big image qcow2
	assert_refused full image --format qcow2
	assert_consistent
}

@test "a later part of a split image is stored with a warning" {
	random_file cut.001 1M
	random_file cut.002 1M
	expect_exit 0 mraid import part cut.002 --format auto
	assert_stderr_has "one part of a split image"
	rm cut.001
	expect_exit 0 mraid import alone cut.002 --format auto
	assert_equal "$stderr" ""
}
