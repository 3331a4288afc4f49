#!/usr/bin/env bats
# A change of layout.

load helpers
load pool
load drives
load server
load versions

# add_drives FIRST LAST SIZE
add_drives() {
	local i
	for ((i = $1; i <= $2; i++)); do
		truncate -s "$3" "$MRAID_POOL/d$i.img"
		observe -q drive add "$MRAID_POOL/d$i.img"
	done
}

# assert_layout LAYOUT: all data has it.
assert_layout() {
	assert_equal "$(query '[.raid_extents[] | select(.kind == "data") | "\(.k)+\(.m)"] | unique[]' dump mapping)" "$1"
	assert_equal "$(pool_figure layout) $(pool_figure reshape_left_bytes)" "$1 0"
}

is_under_way() {
	[[ $(pool_figure layout) == "$1" ]]
}

# begin_reshape LAYOUT: it is interrupted with most of its work left.
begin_reshape() {
	local job
	in_background env --default-signal=INT mraid -q reshape "$1" --rate 4M 2>/dev/null
	job=$!
	wait_until is_under_way "$1"
	kill -INT "$job"
	wait "$job" || true
	(($(pool_figure reshape_left_bytes) > 0))
}

@test "a pool grows 1+1, 2+1, 3+1, 3+2, one drive at a time, and goes back" {
	local drive=2 layout
	make_pool tank --drives 2 --size 32M
	store_random v 20000001
	for layout in 2+1 3+1 3+2; do
		add_drives $drive $drive 32M
		expect_exit 0 mraid reshape $layout
		assert_layout $layout
		assert_health healthy "${layout#*+}"
		assert_survives v d$((drive++))
	done
	assert_survives_any_two v
	assert_equal "$(query '[.raid_extents[] | select(.kind == "metadata" and .live_rows > 0) | .m + 1] | min' dump mapping)" 4
	expect_exit 0 mraid reshape 1+1
	assert_stderr_has "can lose 1 drive, and no longer 2"
	mraid -q drive remove d0
	assert_volume v
	assert_sound
}

@test "80% full, with snapshots and a mirror, it goes from 4+2 to 6+3 through repeated kills" {
	local used kills=0 result=137 first
	[[ -r /proc/self/io ]] || skip "this kernel does not count the writes of a process"
	make_pool tank --drives 8 --size 24M
	store_random v $(($(pool_figure capacity_bytes) * 8 / 10))
	mraid -q set undo.keep off
	mraid -q snapshot create v@one
	next_version v.bin one.bin 1000000 1M
	mraid -q import v v.bin --replace
	mraid -q create vault --drives 3 --size 64M
	mraid -q mirror pair v --to vault --snapshots
	mraid -q mirror sync
	used=$(pool_figure used_bytes)
	add_drives 8 9 24M
	while ((result == 137)); do
		kill_after $((++kills * 150)) mraid -q reshape 6+3 && result=0 || result=$?
		assert_consistent
		(($(pool_figure can_lose) >= 2))
	done
	((result == 0 && kills > 3))
	assert_layout 6+3
	assert_health healthy 3
	(($(pool_figure used_bytes) * 100 <= used * 105))
	assert_equal "$(query .sent_bytes mirror sync)" 0
	for first in 0 2 4 7; do assert_survives v d$first d$((first + 1)) d$((first + 2)); done
	assert_volume v@one one.bin
}

@test "a pool with no free extent to spare gains parity on one new drive" {
	make_pool tank --drives 5 --size 24M --layout 4+1 --spares 0
	store_random v $(($(pool_figure capacity_bytes) * 9 / 10))
	add_drives 5 5 24M
	expect_exit 0 mraid reshape 4+2
	assert_layout 4+2
	assert_survives_any_two v
}

@test "a dry run tells the capacity and the bytes to move, and changes nothing" {
	local before planned
	make_pool
	store_random v 16M
	before=$(fingerprint)
	expect_exit 0 mraid reshape 5+2 --dry-run --json
	assert_json '[.moved_bytes, .used_bytes]' "[16777216,$((64 * 5 * 53248))]"
	planned=$(jq .capacity_bytes <<<"$output")
	assert_equal "$(fingerprint)" "$before"
	expect_exit 0 mraid reshape 5+2 --json
	assert_json ".capacity_bytes / $planned | . > 0.95 and . < 1.05"
	assert_equal "$(pool_figure used_bytes)" $((64 * 5 * 53248))
}

@test "it refuses at the start what does not fit, what the drives do not allow, and nonsense" {
	make_pool
	store_random v 90M
	expect_exit 1 mraid reshape 1+2 --json
	assert_json .error.kind pool-full
	expect_exit 1 mraid reshape 6+3
	assert_stderr_has "needs 9 drives"
	expect_exit 1 mraid reshape 5+2 --spares 2
	expect_exit 1 mraid reshape 33+1
	expect_exit 2 mraid reshape raid6
	hide_drives d0
	expect_exit 1 mraid reshape 6+2
	assert_stderr_has "drives that are up"
	assert_equal "$(pool_figure layout) $(pool_figure features)" '4+2 []'
}

@test "after an interruption status tells how far it got, the weakest extent counts, and care goes on" {
	make_pool tank --drives 5 --size 32M --layout 3+1
	store_random v 40M
	begin_reshape 3+2
	assert_health healthy 1
	assert_equal "$(next_command)" reshape
	expect_exit 0 mraid status
	assert_output_has "The change of layout to 3+2 is"
	store_random new 1M
	expect_exit 0 mraid care
	assert_layout 3+2
	assert_health healthy 2
	assert_survives_any_two v
	assert_volume new
}

@test "a drive may die in the middle" {
	make_pool
	store_random v 40M
	begin_reshape 5+2
	rm tank/d3.img
	assert_volume v
	expect_exit 0 mraid reshape
	assert_layout 5+2
	mraid -q rebuild
	assert_health healthy 2
	assert_survives_any_two v
}

@test "it works beside a client, and can be cancelled and taken up again" {
	make_pool
	store_random v 24M
	serve v
	start_job reshape 5+2 --rate 2M
	wait_until is_under_way 5+2
	io v 'write -P 7 5000 3M' 'write -P 8 20M 4k' >/dev/null
	paint v.bin 7 5000 3M
	paint v.bin 8 20M 4k
	expect_exit 75 mraid compact
	kill -INT "$job"
	wait "$job" || true
	wait_until has_jobs 0
	expect_exit 0 mraid reshape
	nbdcopy "$(uri v)" - | cmp - v.bin
	stop_server
	assert_layout 5+2
	assert_sound
}

@test "status mentions a layout that holds clearly more, once drives have been added" {
	make_pool tank --drives 4 --size 32M --layout 1+1 --spares 0
	store_random v 1M
	expect_exit 0 mraid status
	assert_output_lacks reshape
	add_drives 4 4 32M
	assert_equal "$(query '[.advice[].command | select(test("reshape")) | split(" ")[-1]]' status)" '["4+1"]'
	expect_exit 0 mraid status --quiet
	assert_silent
	mraid -q reshape 2+1
	expect_exit 0 mraid status
	assert_output_lacks reshape
}

@test "a lost row stays in the old layout until it is overwritten" {
	make_pool
	store_random v 4M
	corrupt_chunk v 300000 0 1 2
	expect_exit 4 mraid reshape 5+2
	assert_stderr_has "1 row cannot be read"
	assert_equal "$(pool_figure reshape_left_bytes)" 262144
	mraid -q import v v.bin --replace
	mraid -q reshape
	assert_layout 5+2
	assert_volume v
}

@test "a pool of the first release is reshaped" {
	tar -xf "$REPO/fixtures/healthy.tar.zst"
	use_pool tank
	mraid -q export notes notes.bin
	expect_exit 0 mraid reshape 5+3
	assert_layout 5+3
	assert_survives notes d0 d1 d2
	assert_sound
}

@test "a pool that is wholly full grows onto an added drive" {
	local drives k m
	for drives in 2 3 5; do
		make_pool "p$drives" --drives $drives --size 32M
		store_random v "$(pool_figure capacity_bytes)"
		add_drives $drives $drives 32M
		IFS=+ read -r k m < <(pool_figure layout)
		expect_exit 0 mraid reshape $((k + 1))+"$m"
		assert_layout $((k + 1))+"$m"
		assert_survives v d0
	done
}

@test "a pool with no free extent to begin with stays as it was, and can be overwritten" {
	make_pool tank --drives 4 --size 16M --layout 2+2 --spares 0
	store_random v "$(pool_figure capacity_bytes)"
	expect_exit 1 mraid reshape 3+1 --dry-run
	expect_exit 1 mraid reshape 3+1 --json
	assert_json .error.kind pool-full
	assert_equal "$(pool_figure layout) $(pool_figure features)" '2+2 []'
	assert_health healthy 2
	printf x | mraid -q write v - --offset 0
}

@test "a thinned pool with no free extent is compacted, and then reshaped" {
	local at
	make_pool tank --drives 5 --size 16M
	store_random v "$(pool_figure capacity_bytes)"
	head -c 1152k /dev/zero >zeros
	for ((at = 0; at + 1152 < $(stat -c %s v.bin) >> 10; at += 1536)); do
		observe -q write v zeros --offset ${at}k
		dd if=zeros of=v.bin bs=1k seek=$at conv=notrunc status=none
	done
	expect_exit 0 mraid reshape 2+2
	assert_layout 2+2
	assert_volume v
}

@test "new data leaves an unfinished reshape the room that it needs" {
	make_pool tank --drives 5 --size 24M
	store_random v 30M
	begin_reshape 2+2
	(($(pool_figure capacity_bytes) < 55 << 20))
	random_file filler 30M
	fill_pool filler
	expect_exit 0 mraid reshape
	assert_layout 2+2
	assert_volume v
}

@test "a recompress on too few drives says so" {
	make_pool tank --drives 3 --size 16M
	store_random v 1M
	mraid -q volume set v compress zstd
	hide_drives d2
	expect_exit 1 mraid compact --recompress
	assert_stderr_has "has 2 that are up"
	assert_volume v
}
