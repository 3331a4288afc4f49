#!/usr/bin/env bats
# Compressed volumes, small blocks and short rows.

load helpers
load pool
load copies
load drives
load server
load versions

# store_text VOLUME SIZE [OPTION...]
store_text() {
	text_file "$1.bin" "$2"
	observe -q import "$1" "$1.bin" "${@:3}"
}

# assert_shrunk VOLUME: text takes about half.
assert_shrunk() {
	assert_equal "$(volume_key "$1" '"used_bytes" * 1.0 < 0.7 * '"$(volume_key "$1" logical_bytes)")" true
}

@test "text shrinks on the default pools, and reads back with all the drives gone that may be" {
	local drives
	for drives in 2 3 5 8; do
		make_pool "p$drives" --drives $drives --size 32M
		store_text v 5000001 --compress zstd
		assert_shrunk v
		assert_equal "$(volume_key v compress) $(pool_figure features)" 'zstd ["shapes","zstd"]'
		assert_equal "$(pool_figure used_bytes)" "$(volume_key v used_bytes)"
		assert_sound
		hide_drives d0
		(($(pool_figure can_lose) == 0)) || hide_drives d1
		assert_volume v
	done
	expect_exit 0 mraid volume list
	[[ $output =~ RATIO.*zstd\ +1\.[5-9][0-9]x ]]
	expect_exit 3 mraid status
	[[ $output =~ Compression:\ +1\.[5-9][0-9]x ]]
}

@test "an ext4 image takes what zstd makes of its stripes, and 5% of their size" {
	local stripes
	make_pool tank --drives 8 --size 64M
	make_ext4 v.bin
	mraid -q import v v.bin --compress zstd:5
	mkdir stripes
	split -b 256k v.bin stripes/
	zstd -q -5 --rm stripes/*
	stripes=$(cat stripes/* | wc -c)
	(($(volume_key v used_bytes) <= stripes + $(volume_key v logical_bytes) / 20))
	assert_volume v
}

@test "noise is stored as it is" {
	make_pool
	random_file v.bin 4M
	mraid -q import v v.bin --compress zstd
	assert_equal "$(volume_key v used_bytes) $(query .compressed map v)" "4194304 false"
	assert_volume v
}

@test "the setting is the default, and volume set holds for new writes until a recompress" {
	make_pool
	store_text old 4M
	mraid -q set compress zstd:7
	assert_equal "$(pool_figure features)" '[]'
	store_text new 4M
	store_text plain 4M --compress off
	assert_equal "$(query '[.volumes[].compress]' volume list)" '["off","zstd:7","off"]'
	mraid -q snapshot create old@s
	mraid -q volume set old compress zstd
	assert_equal "$(volume_key old used_bytes)" 4194304
	mraid -q volume set new compress off
	expect_exit 0 mraid compact --recompress
	assert_shrunk old
	assert_equal "$(volume_key new used_bytes) $(query '.snapshots[0].unique_bytes' snapshot list)" "4194304 0"
	assert_equal "$(query .moved_bytes compact --recompress)" 0
	assert_volume old@s old.bin
	assert_volume new
	assert_sound
}

@test "a replace writes only the stripes that differ, and may set the compression" {
	make_pool
	store_text v 4M --compress zstd
	assert_equal "$(query .written_bytes import v v.bin --replace)" 0
	overwrite v.bin 300000 10
	(($(query .written_bytes import v v.bin --replace --compress zstd:9) < 262144))
	assert_equal "$(volume_key v compress)" zstd:9
	assert_volume v
}

@test "bad values are refused with the next step, and change nothing" {
	local value
	make_pool
	store_random v 1M
	for value in gzip zstd:0 zstd:20 zstd: ''; do
		expect_exit 2 mraid volume set v compress "$value"
		assert_stderr_has "zstd:LEVEL"
		expect_exit 2 mraid import w v.bin --compress "$value"
	done
	for value in 4k 17k 5M; do
		expect_exit 2 mraid volume create w 1M --block-size $value
		assert_stderr_has "from 16 KiB to 4 MiB"
	done
	expect_exit 1 mraid import v v.bin --replace --block-size 16k
	assert_stderr_has "for life"
	assert_equal "$(query '[.volumes[].name]' volume list) $(pool_figure features)" '["v"] []'
	expect_exit 0 mraid volume create w 1M --block-size 20k
	assert_stderr_has "60% more space"
}

@test "rot in a frame is repaired, and a lost frame is all of its stripe" {
	make_pool
	store_text v 2M --compress zstd
	corrupt_chunk v 0 0 5
	assert_equal "$(query .repaired_chunks scrub)" 2
	corrupt_chunk v 300000 1 4 5
	expect_exit 4 mraid scrub --json
	assert_json '[.lost[] | [.offset_bytes, .length_bytes]]' '[[262144,262144]]'
	expect_exit 4 mraid export v out
}

@test "a mirror keeps the compression, and heals a frame, whatever its own form" {
	two_pools
	store_text t 2M --compress zstd
	mraid -q mirror pair t --to b
	mraid -q mirror sync
	in_pool b assert_shrunk t
	in_pool b assert_volume t
	mraid -q -p b volume set t compress off
	mraid -q -p b compact --recompress
	corrupt_chunk t 300000 0 1 2
	expect_exit 0 mraid scrub --json
	assert_json '[.healed_bytes, .lost]' '[262144,[]]'
	assert_volume t
	assert_sound
}

@test "a restore brings back the compression and the block size, also after an incremental" {
	make_pool
	store_text v 3000001 --compress zstd:4
	store_text w 1M --block-size 32k
	mraid -q snapshot create v@s w@s
	mraid -q backup full --snapshot s
	overwrite v.bin 100000 10
	mraid -q import v v.bin --replace
	mraid -q backup changes --since s
	make_pool other --drives 3 --size 32M
	mraid -q restore full
	mraid -q restore changes
	assert_equal "$(query '[.volumes[] | [.compress, .stripe_bytes]]' volume list)" '[["zstd:4",262144],["off",32768]]'
	assert_volume v
	assert_volume w
}

@test "clients write and trim volumes of all kinds in one server, also while it is degraded" {
	local name
	make_pool
	store_text z 3000000 --compress zstd
	store_text b 3000000 --block-size 16k
	store_text l 3000000 --block-size 1M --compress zstd
	hide_drives d2
	serve --all
	for name in z b l; do
		set -- 'write -P 7 5000 70000' 'write -P 8 1M 4k' 'write -z -u 2000000 600000' 'write -P 9 2999000 1000'
		io $name "$@" >/dev/null
		qemu-io -f raw -c "$1" -c "$2" -c "$3" -c "$4" $name.bin >/dev/null
		nbdcopy "$(uri $name)" - | cmp -n 3000000 - $name.bin
	done
	stop_server
	mraid -q rebuild
	for name in z b l; do assert_volume $name; done
	assert_sound
}

@test "a small write to small blocks stores one block" {
	make_pool
	store_text v 1M --block-size 16k
	assert_equal "$(volume_key v stripe_bytes) $(pool_figure features)" '16384 ["shapes"]'
	mraid -q snapshot create v@s
	printf x | mraid -q write v - --offset 500000
	assert_equal "$(query '.snapshots[0].unique_bytes' snapshot list)" 16384
}

@test "small volumes take short rows once the pool has the feature, and can grow" {
	make_pool
	store_random before 8000
	mraid -q volume create first 1M --block-size 16k
	store_random v 8000
	assert_equal "$(volume_key before used_bytes) $(volume_key v used_bytes)" "262144 16384"
	mraid -q volume resize v 1M
	truncate -s 1M v.bin
	assert_volume v
	random_file patch 5000
	write_v 0 100000
	assert_volume v
	assert_sound
}

@test "a full pool holds more text than its capacity, says when it is full, and can still delete" {
	local capacity
	make_pool tank --drives 3 --size 24M
	capacity=$(pool_figure capacity_bytes)
	store_text v $((capacity * 13 / 10)) --compress zstd
	expect_exit 1 mraid import w v.bin --compress zstd --json
	assert_json .error.kind pool-full
	assert_volume v
	mraid -q volume delete v
	store_random w $((capacity * 9 / 10))
	assert_sound
}
