#!/usr/bin/env bats
# dump, and load counters.

load helpers
load pool

setup() {
	common_setup
	make_pool
	store_random v 4M
}

counters_of() {
	query ".counters[] | select(.extent == \"$1\") | [.ios, .soft_errors, .hard_errors]" dump counters
}

@test "dump superblock shows what is recorded, and --raw is the bytes of a slot" {
	expect_exit 0 mraid dump superblock --json
	assert_json '[.name, .layout, (.drives | length), .commit]' "[\"tank\",\"4+2\",8,$(query .pool.commit status)]"
	mraid dump superblock --raw >slot
	length=$(stat -c %s slot)
	((length > 1000))
	cmp -s -n "$length" -i 0:16k slot tank/d0.img || cmp -n "$length" -i 0:264k slot tank/d0.img
}

@test "dump mapping agrees with map" {
	assert_equal "$(query '[.raid_extents[] | [.id, .kind, .members]]' dump mapping)" \
		"$(query '[.raid_extents[] | [.id, .kind, .members]]' map)"
	assert_equal "$(mraid dump mapping --raw | wc -c)" "$(query '[.raid_extents[] | 48 + 16 * (.k + .m)] | add' dump mapping)"
}

@test "--raw is kept off a terminal and out of JSON" {
	expect_exit 2 on_terminal "mraid dump counters --raw"
	expect_exit 2 mraid dump counters --raw --json
	assert_json .error.code 2
}

@test "dump label finds a drive by name, UUID or path, even in a pool that does not open" {
	uuid=$(query '.drives[3].uuid' status)
	mv tank/d3.img tank/moved.img
	hide_drives d0 d1 d2 d4 d5 d6 d7
	overwrite tank/moved.img 0 30M
	run ! mraid volume list
	for drive in d3 "$uuid" moved.img tank/moved.img; do
		expect_exit 0 mraid dump label "$drive" --json
		assert_json '[.pool, .name, .uuid, .first_label_sound, .last_label_sound]' "[\"tank\",\"d3\",\"$uuid\",false,true]"
	done
	expect_exit 1 mraid dump label d4
	unset MRAID_POOL
	expect_exit 0 mraid dump label tank.hidden/d5.img --json
	assert_json .name d5
	expect_exit 1 mraid dump label v.bin
	assert_stderr_has "no mraid label"
	expect_exit 1 mraid dump label absent
	assert_stderr_has "No such file"
}

@test "load counters takes back every form of dump" {
	name=$(chunk_of v 0 extent)
	assert_equal "$(counters_of "$name")" "[16,0,0]"
	mraid dump counters >text
	mraid dump counters --json >json
	mraid dump counters --raw >raw
	sed 's/$/\r/' text | iconv -t UTF-16 >windows-text
	jq . json | iconv -t UTF-16 >windows-json
	for file in text json raw windows-text windows-json; do
		mraid export v /dev/null
		assert_equal "$(counters_of "$name")" "[32,0,0]"
		mraid load counters - <"$file"
		assert_equal "$(counters_of "$name")" "[16,0,0]"
	done
}

@test "what a file leaves out stays, and a drive's totals follow" {
	echo '{"counters": [{"extent": "d3:17", "ios": 1e6, "soft_errors": 7}, {"name": "d3:18", "hard_errors": 2}]}' >edit
	expect_exit 0 mraid load counters edit --dry-run
	assert_equal "$(counters_of d3:17)" "[0,0,0]"
	expect_exit 0 mraid load counters edit
	echo '{"counters": [{"extent": "d3:17", "soft_errors": 5}]}' | mraid load counters -
	assert_equal "$(counters_of d3:17)" "[1000000,5,0]"
	assert_equal "$(query '.drives[3] | [.soft_errors, .hard_errors]' status)" "[5,2]"
	assert_consistent
}

@test "a bad file is refused with its place, and none of it is loaded" {
	good='{"extent": "d3:17", "ios": 5}'
	while IFS='|' read -r content complaint; do
		printf '%b' "$content" >bad
		expect_exit 1 mraid load counters bad
		assert_stderr_has "$complaint"
	done <<-END
		|holds no counters
		d3:17 5 0 0\\nd3:31 1 0 0|line 2: d3 has no extent 31
		d3:17 5 0 0\\nd8:0 1 0 0|line 2: pool tank has no drive
		d3:17 5 0 0\\n\\nd3:18 1 0|line 3: d3:18 needs three counts
		d3:17 5 0 0 0|more than three
		d3:17 -5 0 0|'-5' is no count
		d3:17 9223372036854775808 0 0|is no count
		d3:17 5 0 0\\nd3:17 6 0 0|lists d3:17 twice
		{"counters": [$good,\\n|line 2
		{"extents": [$good]}|no list "counters"
		{"counters": [$good, 7]}|counters[1]: it has no "extent"
		{"counters": [$good, {"extent": "d3:18", "soft_error": 1}]}|"soft_error" is no counter
		{"counters": [$good, {"extent": "d3:18", "ios": -1}]}|whole number
		{"counters": [$good, {"extent": "d3:18", "ios": 1.5}]}|whole number
		{"counters": [$good, {"extent": "d3:18", "name": "d3:19"}]}|disagree
	END
	assert_equal "$(counters_of d3:17)" "[0,0,0]"
}

@test "a raw dump that is damaged or cut short is refused" {
	mraid dump counters --raw >raw
	for length in 8 40 72; do
		expect_exit 1 mraid load counters <(head -c "$length" raw)
		assert_stderr_has "damaged or cut short"
	done
	overwrite raw 1000 16
	expect_exit 1 mraid load counters raw
	assert_stderr_has "damaged or cut short"
}

@test "another pool's counters need --force" {
	observe -q create other --drives 8 --size 32M
	for form in "" --json --raw; do
		mraid dump counters ${form:+"$form"} >file
		expect_exit 1 mraid -p other load counters file
		assert_stderr_has "another pool"
		expect_exit 0 mraid -p other load counters file --force
	done
}

@test "given the pool, dump label finds the last label of a drive on a larger disk" {
	truncate -s +5M tank/d3.img
	overwrite tank/d3.img 0 512K
	expect_exit 0 mraid dump label tank/d3.img --json
	assert_json '[.name, .first_label_sound, .last_label_sound]' '["d3",false,true]'
}
