#!/usr/bin/env bats
# scrub, and the progress bar.

load helpers
load pool

# Set by the helpers.
declare -g stderr

setup() {
	common_setup
	make_pool
	observe -q set wear.threshold 1
	store_random v 16M
}

# Spoils one chunk in each of the volume's four RAID extents.
corrupt_each_extent() {
	local offset
	mraid --json map --extents | jq -r '[.extents[] | select(.kind == "data")] | unique_by(.raid_extent)[] |
		"\(.name | split(":")[0]) \(.offset_bytes)"' >places
	assert_equal "$(wc -l <places)" 4
	while read -r drive offset; do overwrite "tank/$drive.img" "$offset" 512; done <places
}

@test "a clean scrub reads data and parity, and under --quiet prints nothing" {
	expect_exit 0 mraid scrub --json
	assert_json '[.complete, .repaired_chunks, .lost, .checked_bytes >= 24 * 1048576]' '[true,0,[],true]'
	expect_exit 0 mraid scrub
	assert_output_has "is clean"
	expect_exit 0 mraid scrub --quiet
	assert_silent
}

@test "it puts back the exact bytes of data and parity, and says so under --quiet" {
	image=$(chunk_of v 5M location 5)
	offset=$(chunk_of v 5M offset_bytes 5)
	cp "$image" before
	corrupt_chunk v 5M 1 5
	expect_exit 0 mraid scrub --quiet
	assert_output_has "Repaired 2 chunks"
	cmp -i "$offset" -n 64k "$image" before
	assert_equal "$(query .repaired_chunks scrub)" 0
}

@test "it repairs every copy of the metadata" {
	for member in 0 1 2 3; do
		name=$(query "[.raid_extents[] | select(.kind == \"metadata\")][0].members[$member]" map)
		offset=$(query ".extents[] | select(.name == \"$name\").offset_bytes" map --extents)
		overwrite "tank/${name%:*}.img" "$offset" 1M
		expect_exit 0 mraid scrub
	done
	assert_equal "$(query .repaired_chunks scrub)" 0
	assert_consistent
	assert_volume v
}

@test "it opens the drives so as to bypass the page cache" {
	dd if=v.bin of=/dev/null bs=4k count=1 iflag=direct status=none 2>/dev/null || skip "no O_DIRECT here"
	strace true 2>/dev/null || skip "strace cannot trace here"
	ASAN_OPTIONS=detect_leaks=0 strace -f -y -o trace -e trace=openat,fcntl mraid scrub
	assert_equal "$(grep O_DIRECT trace | grep -o 'd[0-7]\.img' | sort -u | wc -l)" 8
}

@test "it lists what is lost, and repairs the rest" {
	corrupt_chunk v 1M 0 1 2
	corrupt_chunk v 9M
	expect_exit 4 mraid scrub --json
	assert_json '[.repaired_chunks, .lost]' '[1,[{"volume":"v","offset_bytes":1048576,"length_bytes":196608}]]'
	expect_exit 4 mraid scrub --quiet
	assert_output_has "volume v"
}

@test "four runs of --percent 25 cover the pool, and none calls it clean" {
	corrupt_each_extent
	for _ in 1 2 3 4; do
		expect_exit 0 mraid scrub --percent 25
		assert_output_has "Repaired 1 chunk."
		assert_output_lacks clean
	done
	assert_equal "$(query .repaired_chunks scrub)" 0
}

@test "thirteen runs of --percent 8 cover the pool" {
	corrupt_each_extent
	corrupt_chunk v $(((16 << 20) - 1))
	for _ in {1..13}; do
		expect_exit 0 mraid scrub --percent 8 --json
		assert_json '.complete == false and .checked_bytes < 12 * 1048576'
	done
	assert_equal "$(query .repaired_chunks scrub)" 0
}

@test "runs with --time-limit stop early, and still cover the pool in the end" {
	corrupt_each_extent
	expect_exit 0 mraid scrub --time-limit 50ms --rate 1M --json
	assert_json .complete false
	for _ in {1..100}; do
		[[ $(query .pool.all_scrubbed_since status) == null ]] || break
		mraid -q scrub --time-limit 50ms --rate 20M
	done
	assert_equal "$(query .repaired_chunks scrub)" 0
}

@test "an interrupted scrub keeps its progress" {
	corrupt_each_extent
	cp -r tank before
	read -r drive offset <places
	is_repaired() { ! cmp -s -i "$offset" -n 512 "tank/$drive.img" "before/$drive.img"; }
	in_background mraid scrub --rate 2M >out 2>err
	wait_until is_repaired
	kill -TERM "$!"
	wait "$!" && fail "it ran to the end"
	grep -q "progress is kept" err
	run ! grep -q clean out
	assert_equal "$(query '[.raid_extents[] | select(.kind == "data")] | any(.scrubbed or .scrub_row > 0)' dump mapping)" true
	assert_equal "$(query .repaired_chunks scrub)" 3
}

@test "--volume leaves other volumes alone" {
	store_random w 1M
	corrupt_chunk v 0
	corrupt_chunk w 0
	expect_exit 0 mraid scrub --volume w
	assert_output_has "Repaired 1 chunk."
	assert_output_lacks clean
	assert_equal "$(query .repaired_chunks scrub)" 1
}

@test "with a drive missing, scrub and check exit with 3" {
	hide_drives d5
	expect_exit 3 mraid scrub
	assert_output_lacks clean
	expect_exit 3 mraid check
}

@test "long work shows a bar with rate and time left, on a terminal only" {
	expect_exit 0 on_terminal "mraid scrub --rate 16M"
	[[ $output =~ scrub[a-z]*\ \[.*\]\ +[0-9]+%.*iB/s.*left ]] || fail_with_last_run "no bar"
	expect_exit 0 mraid scrub --rate 48M
	assert_equal "$stderr" ""
}

@test "a scrub says when --read-only is why it repaired nothing" {
	corrupt_chunk v 0
	expect_exit 3 mraid --read-only scrub -q
	assert_output_has "--read-only kept 1 bad chunk from being repaired. Scrub again without it."
}
