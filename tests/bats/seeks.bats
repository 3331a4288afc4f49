#!/usr/bin/env bats
# Bulk work on drives that seek, which takes extents and rows out of their order.

load helpers
load pool
load keys
load server

# spinning_pool DRIVES: one such drive is enough for the pool not to count as memory.
spinning_pool() {
	make_pool tank --drives "$1" --size 128M --layout 4+2 --spares 1 --extent-size 8M --chunk-size 16k
	mraid -q set undo.keep off
	mraid -q inject add d0 seek --delay 1ms >/dev/null
}

# scatter [OPTION...]: a volume v, and v.bin, with holes, whose stripes alternate between two ages.
scatter() {
	local i
	text_file v.bin 48M
	noise 24M | dd of=v.bin bs=1M conv=notrunc status=none
	truncate -s 50400001 v.bin
	cp v.bin first.bin
	for ((i = 0; i < 768; i += 2)); do printf '%s' "$i" | dd of=first.bin bs=64K seek="$i" conv=notrunc status=none; done
	fallocate -p -o 3M -l 1M v.bin
	keyed mraid -q import v first.bin "$@"
	keyed mraid -q import v v.bin --replace
}

# far_reads COMMAND...: how many of its reads of data start over 4 MiB from the drive's last.
far_reads() {
	strace -f -o trace -e trace=pread64 -e raw=pread64 "$@" >/dev/null
	sed -nE 's/^[0-9]+ +pread64\((0x[0-9a-f]+), [^,]*, (0x[0-9a-f]+), (0x[0-9a-f]+)[ )].*/\1 \3 \2/p' trace |
		xargs printf '%d %d %d\n' |
		awk '$3 >= 16384 { far += ($2 - arm[$1]) ^ 2 > 2 ^ 44; arm[$1] = $2 + $3 } END { print far + 0 }'
}

setup() {
	common_setup
	make_keys
}

@test "an export to a file follows the drives, and one to a stream the volume" {
	local -x ASAN_OPTIONS=detect_leaks=0
	strace -o /dev/null true || skip "strace cannot be used"
	spinning_pool 7
	scatter
	(($(far_reads mraid export v file) * 4 < $(far_reads mraid export v -)))
	assert_same_file file v.bin
}

@test "it gives the same bytes: in part, degraded, compressed, encrypted and beside a server" {
	spinning_pool 8
	scatter --compress zstd --encrypt
	keyed mraid -q export v part --offset 70001 --length 40000003
	tail -c +70002 v.bin | head -c 40000003 >expected
	assert_same_file part expected
	start_server
	keyed mraid -q export v served
	assert_same_file served v.bin
	stop_server
	hide_drives d1 d2
	keyed mraid -q export v degraded
	assert_same_file degraded v.bin
}

@test "it lists what is lost in order, and leaves no file unless it salvages" {
	local offset
	spinning_pool 7
	scatter
	for offset in $((101 << 16)) $((200 << 16)); do corrupt_chunk v "$offset" 0 4 5; done
	expect_exit 4 mraid export v out
	[[ ! -e out ]]
	expect_exit 4 mraid export v out --salvage --json
	assert_json '[.lost[].offset_bytes]' "[$((101 << 16)),$((200 << 16))]"
	for offset in 101 200; do dd if=/dev/zero of=v.bin bs=16K seek=$((offset * 4)) count=1 conv=notrunc status=none; done
	assert_same_file out v.bin
}

@test "fourteen drives import, scrub, rebuild, compact and reshape" {
	spinning_pool 14
	scatter
	store_random w 100M
	corrupt_chunk w $((90 << 20))
	expect_exit 0 mraid scrub --json
	assert_json '[.complete, .repaired_chunks]' '[true,1]'
	mraid -q drive kill d1
	mraid -q rebuild
	mraid -q compact
	mraid -q reshape 5+3
	assert_sound
	hide_drives d2 d3 d4
	assert_volume v
	assert_volume w
}
