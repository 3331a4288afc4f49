#!/usr/bin/env bats
# `snapshot keep`, and the duties of `care` that take and prune snapshots and end undo points.

load helpers
load pool
load server

setup() {
	common_setup
	export TZ=UTC
}

# on HOUR[:MINUTE] ARGUMENT...: mraid, so long after the start of Wednesday, 4 January 2040.
on() {
	local minute=30
	[[ $1 != *:* ]] || minute=${1#*:}
	faked "@$(date -d "@$((2209248000 + ${1%:*} * 3600 + minute * 60))" '+%F %T')" "${@:2}"
}

# scheduled OPTION...: a pool with the volume v, which has that schedule.
scheduled() {
	[[ -d tank ]] || make_pool
	store_random v 1M
	mraid -q snapshot keep v "$@"
}

# change [VOLUME]: in the pool and in VOLUME.bin.
change() {
	random_file patch.bin 4k
	dd if=patch.bin of="${1:-v}.bin" conv=notrunc status=none
	observe -q write "${1:-v}" patch.bin --offset 0
}

# change_and_care HOUR...: keeps each content in HOUR.bin.
change_and_care() {
	local hour
	for hour; do
		change
		cp v.bin "$hour.bin"
		on "$hour" -q care >/dev/null || (($? == 3))
	done
}

# autos [VOLUME]: their names, oldest first.
autos() {
	query '.snapshots[] | select(.kind == "auto") | .name' snapshot list "${1:-v}"
}

# assert_autos "HOUR..." [VOLUME]: those that it has were taken in these hours, in this order.
assert_autos() {
	assert_equal "$(query '[.snapshots[] | select(.kind == "auto") |
		((.created | fromdate) - 2209248000) / 3600 | floor] | join(" ")' snapshot list "${2:-v}")" "$1"
}

# assert_versions HOUR...: the same for v, and each has the content of its hour.
assert_versions() {
	local name
	assert_autos "$*"
	for name in $(autos); do
		assert_volume "v@$name" "$1.bin"
		shift
	done
}

# detail DUTY: what the last run said of it.
detail() {
	jq -r --arg name "$1" '.duties[] | select(.name == $name) | .detail' <<<"$output"
}

@test "a schedule is set in parts, shown, and follows its volume's name" {
	scheduled --hourly 24 --monthly 6
	expect_exit 0 mraid snapshot keep v --daily 7 --monthly 0
	assert_output_has "Volume v keeps automatic snapshots: 24 hourly, 7 daily."
	assert_equal "$(mraid history | grep -c "snapshot schedule of v")" 2
	mraid -q volume rename v w
	expect_exit 0 mraid --json snapshot keep w
	assert_json .keep '{"hourly":24,"daily":7,"weekly":0,"monthly":0}'
	assert_equal "$(query .keep volume show w)" "$(jq -c .keep <<<"$output")"
	mraid volume show w | grep -x "Snapshot schedule: *24 hourly, 7 daily"
	mraid -q volume copy w copy
	mraid volume show copy | grep -x "Snapshot schedule: *off"
}

@test "showing it writes nothing and needs no lock, and bad requests change nothing" {
	local before
	scheduled --daily 10000
	mraid -q snapshot create v@s
	before=$(fingerprint)
	expect_exit 0 mraid --read-only snapshot keep v
	expect_exit 0 mraid snapshot keep v --off --dry-run
	assert_output_has "would have no schedule"
	expect_exit 2 mraid snapshot keep v --hourly 10001
	expect_exit 2 mraid snapshot keep v --hourly many
	assert_equal "$(fingerprint)" "$before"
	expect_exit 2 mraid snapshot keep v --off --weekly 1
	assert_stderr_has "--off cannot be used with --weekly"
	expect_exit 1 mraid --read-only snapshot keep v --off
	expect_exit 1 mraid snapshot keep nothing --daily 1
	expect_exit 1 mraid snapshot keep v@s --daily 1
	start_stuck_import big
	expect_exit 75 mraid snapshot keep v --daily 1
	expect_exit 0 mraid snapshot keep v
	assert_output_has "10000 daily"
	end_stuck_import 0
}

@test "it asks for the cron line until care runs, and again when care stops" {
	scheduled --daily 3
	expect_exit 0 on 0 snapshot keep v
	assert_output_has "never run on this pool"
	assert_output_has "30 * * * * root mraid --pool $MRAID_POOL"
	on 0 -q care
	expect_exit 0 on 30 snapshot keep v
	assert_output_lacks cron
	expect_exit 0 on 60 snapshot keep v
	assert_output_has "not run on this pool lately"
	expect_exit 0 on 60 --json snapshot keep v --off
	assert_json .needs_care false
}

@test "care keeps the hours and then the days, and only prunes its own" {
	scheduled --hourly 2 --daily 2
	mraid -q snapshot create v@auto-mine
	change_and_care 1
	mraid -q snapshot rename "v@$(autos)" dear
	change_and_care 2 3 25 26 49 50 73 74 75
	assert_versions 26 50 74 75
	assert_volume v@dear 1.bin
	assert_equal "$(query '[.snapshots[] | select(.kind == "manual") | .name]' snapshot list)" '["auto-mine","dear"]'
	assert_consistent
}

@test "a dry run tells what the run then does" {
	local before names
	scheduled --hourly 3
	change_and_care 3 4 5
	mapfile -t names < <(autos)
	expect_exit 0 mraid snapshot keep v --hourly 2
	assert_output_has "prunes 1 of them"
	change
	before=$(fingerprint)
	expect_exit 0 on 6 --json care --dry-run
	assert_equal "$(detail prune)" "Would prune v@${names[0]}."
	assert_equal "$(detail snapshots)" "Would take a snapshot of v. Would then prune v@${names[1]}."
	assert_equal "$(fingerprint)" "$before"
	expect_exit 0 on 6 care
	assert_output_has "Pruned v@${names[0]}, and freed"
	assert_output_has "Took snapshot $(autos | tail -1) of v. Pruned v@${names[1]}"
	assert_autos "5 6"
}

@test "--off deletes nothing, then or later" {
	scheduled --hourly 2
	change_and_care 3 4
	expect_exit 0 mraid snapshot keep v --off
	assert_output_has "Nothing is deleted: it keeps its 2 automatic snapshots"
	change_and_care 5 9000
	assert_versions 3 4
}

@test "the disks rest while nothing changes, and a change is taken in the next period" {
	local before hour
	scheduled --hourly 5
	on 3 -q scrub
	on 3:10 -q care
	change
	before=$(fingerprint)
	expect_exit 0 on 3:20 --json care
	assert_json '[.rested, .duties]' '[false,[]]'
	expect_exit 0 on 3:59 --json care
	assert_json .rested
	assert_equal "$(fingerprint)" "$before"
	expect_exit 0 on 4:0 -q care
	assert_silent
	before=$(fingerprint)
	for hour in 5 6 24 25; do
		expect_exit 0 on "$hour" --json care
		assert_json .rested
	done
	assert_equal "$(fingerprint)" "$before"
	on 5000 -q care
	assert_autos "3 4"
}

@test "a clock that jumps ten years and comes back blocks nothing and thins nothing out" {
	scheduled --hourly 3
	change_and_care 3 4 5 87600
	assert_versions 4 5 87600
	change_and_care 7
	assert_versions 4 5 87600 7
	change_and_care 8 9
	assert_versions 7 8 9
}

@test "cron alone ends an undo point, and the disks rest until then" {
	make_pool
	store_random v 1M
	mraid -q set undo.keep 3h
	random_file new.bin 1M
	on 3:10 -q import v new.bin --replace
	on 3 -q scrub
	on 3 -q care
	expect_exit 0 on 5 --json care
	assert_json .rested
	expect_exit 0 on 6 care --dry-run
	assert_output_has "Would give up the undo points"
	assert_equal "$(query '[.snapshots[].kind]' snapshot list)" '["undo"]'
	expect_exit 0 on 6 care
	assert_output "Gave up 1 expired undo point."
	assert_equal "$(query .snapshots snapshot list)" '[]'
	expect_exit 0 on 7 --json care
	assert_json .rested
}

@test "members of a group are taken together, unless their schedules are slower" {
	local name
	scheduled --hourly 5
	for name in member slow apart; do store_random "$name" 64k; done
	for name in member apart; do mraid -q snapshot keep "$name" --hourly 5; done
	mraid -q snapshot keep slow --daily 5
	mraid -q group create g v member slow
	on 3 -q care
	for name in member slow apart; do change "$name"; done
	on 4:0 -q care
	for name in v member slow apart; do change "$name"; done
	expect_exit 0 on 4:20 care
	assert_output_has "of v, member."
	assert_equal "$(autos member | tail -1)" "$(autos v | tail -1)"
	assert_volume "member@$(autos v | tail -1)" member.bin
	assert_autos "3 4" member
	assert_autos 3 slow
}

@test "an R2 and a clone are passed over until they are whole, and then keep their own" {
	local hour
	make_pool far
	make_pool
	store_random v 1M
	store_random w 1M
	mraid -q mirror pair v --to far --as r2
	mraid -q clone push w --to far --as pushed
	use_pool far
	expect_exit 0 mraid snapshot keep r2 --hourly 2
	assert_output_has "None is taken while volume 'r2' is a mirror that has never been synced"
	mraid -q snapshot keep pushed --hourly 2
	expect_exit 0 on 3 --json care
	assert_equal "$(detail snapshots)" ""
	assert_equal "$(query .snapshots snapshot list)" '[]'
	mraid -q -p tank clone run
	for hour in 4 5 6; do
		MRAID_POOL=tank change
		cp v.bin "$hour.bin"
		mraid -q -p tank mirror sync
		on "$hour" -q care
	done
	mraid -q -p tank mirror sync
	on 7 -q care
	assert_autos "5 6" r2
	assert_volume "r2@$(autos r2 | head -1)" 5.bin
	assert_autos 4 pushed
}

# on_default_pool DRIVES: healthy, then full, then degraded.
on_default_pool() {
	local used
	make_pool tank --drives "$1" --size 32M
	scheduled --hourly 3
	change_and_care 3 4 5 6
	assert_versions 4 5 6

	change
	cp v.bin 7.bin
	random_file filler 128M
	fill_pool filler
	used=$(query .pool.used_bytes status)
	mraid -q snapshot keep v --hourly 2
	expect_exit 0 on 7 --json care
	assert_json '[.duties[] | select(.name | test("prune|snapshots")) | .name + ":" + .outcome]' \
		'["prune:done","snapshots:done"]'
	assert_versions 6 7
	(($(query .pool.used_bytes status) < used))

	mraid -q volume delete "$(query '.volumes[1].name' volume list)"
	hide_drives d1
	# One of two drives is no majority, until the other is given up.
	if (($1 == 2)); then mraid -q drive kill d1 --allow minority || (($? == 3)); fi
	change_and_care 8 9
	assert_versions 8 9
	assert_health degraded
	assert_consistent
}

@test "a pool of 2 drives: healthy, full and degraded" {
	on_default_pool 2
}

@test "a pool of 3 drives: healthy, full and degraded" {
	on_default_pool 3
}

@test "a pool of 5 drives: healthy, full and degraded" {
	on_default_pool 5
}

has_autos() {
	[[ $(autos | wc -l) == "$1" ]]
}

@test "serve --care takes what is due, and a schedule can be set beside it" {
	scheduled --hourly 2
	serve v --care
	wait_until has_autos 1
	assert_volume "v@$(autos)" v.bin
	expect_exit 0 mraid snapshot keep v --daily 3
	assert_output_has "2 hourly, 3 daily"
	stop_server
}

@test "of a served volume it takes what was flushed, and leaves a snapshot that is being read" {
	local oldest
	make_pool
	store_random v 16M
	mraid -q snapshot keep v --hourly 3
	cp v.bin first.bin
	faked -3h -q care
	change
	faked -2h -q care
	oldest=$(autos | head -1)
	mraid -q snapshot keep v --hourly 1
	serve v
	start_stuck_reader export "v@$oldest" -
	has_job export
	stay_connected v "write -P 7 0 64k" flush
	paint v.bin 7 0 64k
	expect_exit 0 mraid care
	assert_output_has "Left 1 snapshot in use for a later run."
	has_autos 2
	assert_volume "v@$(autos | tail -1)" v.bin
	expect_exit 0 mraid --json care --dry-run
	assert_equal "$(detail prune)" ""
	finish_reading
	end_job 0
	assert_same_file got first.bin
	stop_server
	faked +1h -q care
	has_autos 1
	assert_volume "v@$(autos)" v.bin
}
