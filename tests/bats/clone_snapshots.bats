#!/usr/bin/env bats
# Clones of snapshots, and rollbacks under clones.

load helpers
load pool
load copies
load server

# a has the snapshot v@s, as in first.bin. Its volume has changed since, and is in v.bin.
snapped_pools() {
	two_pools
	observe -q snapshot create v@s
	write_v 0 300000
}

snapshots() {
	query '[.snapshots[].name] | join(" ")' snapshot list
}

undo_point() {
	query '[.snapshots[] | select(.kind == "undo")][-1] | "\(.volume)@\(.name)"' snapshot list
}

# clone_both_ways DRIVES: from a default pool that lacks a drive.
clone_both_ways() {
	make_pool b --drives 3 --size 32M
	make_pool a --drives "$1" --size 32M
	store_random v 2000001
	cp v.bin first.bin
	random_file patch 5000
	mraid snapshot create v@s
	write_v 0 300000
	mraid clone push v@s --to b
	in_pool b mraid clone pull v@s --from a --as pulled
	hide_drives d1
	# Half of a pool's drives are no majority.
	expect_exit 0 mraid clone run --allow minority
	write_v 0 900000 --allow minority
	use_pool b
	assert_volume v first.bin
	expect_exit 0 mraid clone run --allow minority
	unplug a
	assert_volume pulled first.bin
	plug a
	use_pool a
	assert_volume v
	assert_equal "$(query .consistent check --allow minority)" true
}

@test "a snapshot of a degraded pool of 2 drives is pushed and pulled" {
	clone_both_ways 2
}

@test "a snapshot of a degraded pool of 3 drives is pushed and pulled" {
	clone_both_ways 3
}

@test "a snapshot of a degraded pool of 5 drives is pushed and pulled" {
	clone_both_ways 5
}

@test "a push of a snapshot is named after the volume, and holds up no write" {
	snapped_pools
	expect_exit 0 mraid clone push v@s --to b
	assert_output_has "of v@s, as v in b"
	assert_equal "$(query '.clones[] | "\(.volume) \(.remote_volume)"' clone list)" "v@s v"
	assert_equal "$(in_pool b query '.clones[] | "\(.volume) \(.remote_volume)"' clone list)" "v v@s"
	assert_equal "$(query '.volumes[0].lss' dump tracks)" 0
	unplug b
	write_v 0 0
	mraid volume resize v 1000
	mraid snapshot rename v@s t
	mraid volume rename v w
	plug b
	assert_consistent
	expect_exit 0 mraid clone run w@t --json
	assert_json .completed 1
	in_pool b assert_volume v first.bin
	expect_exit 0 mraid snapshot delete w@t
	assert_clones complete
	assert_consistent
}

@test "a pull of a snapshot leaves its volume writable" {
	snapped_pools
	in_pool b mraid clone pull v@s --from a
	assert_equal "$(query '.volumes[0].state' volume list)" ok
	unplug b
	write_v 0 0
	plug b
	in_pool b assert_volume v first.bin
	assert_consistent
	expect_exit 0 mraid clone run v@s
	assert_clones complete
	mraid snapshot delete v@s
	in_pool b assert_volume v first.bin
	assert_consistent
}

@test "VOLUME@NAME chooses among a volume's clones, and the volume has them all" {
	snapped_pools
	mraid snapshot create v@t
	cp v.bin second.bin
	mraid clone push v@s --to b --as s
	mraid -p b -p a clone push a/v@t --to b --as t
	mraid clone push v --to b --as live
	write_v 0 900000
	assert_equal "$(query '[.clones[].volume] | join(" ")' clone list v)" "v@s v@t v"
	assert_equal "$(query '[.clones[].volume] | join(" ")' clone list v@t)" v@t
	mraid clone stop v@s
	assert_clones failed copying copying
	mraid clone run v@t
	assert_clones failed complete copying
	in_pool b mraid clone run live
	in_pool b assert_volume t second.bin
	in_pool b assert_volume live second.bin
	in_pool b expect_exit 1 mraid export s out
	assert_consistent
}

@test "a snapshot that is not there is not cloned, and none is paired" {
	snapped_pools
	expect_exit 1 mraid clone push v@none --to b
	assert_stderr_has "has no snapshot 'none'"
	in_pool b expect_exit 1 mraid clone pull v@none --from a
	assert_stderr_has "has no snapshot 'none'"
	expect_exit 1 mraid clone push none@s --to b
	assert_stderr_has "no volume 'none'"
	expect_exit 1 mraid mirror pair v@s --to b
	assert_equal "$(in_pool b query '.volumes | length' volume list)" 0
}

@test "the longest names are cloned" {
	local volume label
	volume=$(printf 'é%.0s' {1..127}) label=$(printf 'é%.0s' {1..63})
	two_pools
	mraid volume rename v "$volume"
	mraid snapshot create "$volume@$label"
	mraid clone push "$volume@$label" --to b
	mraid clone run
	in_pool b assert_volume "$volume" first.bin
	assert_consistent
}

@test "a snapshot under a push is deleted only with the clone" {
	snapped_pools
	mraid snapshot create v@other
	mraid clone push v@s --to b
	expect_exit 1 mraid snapshot delete v@other v@s
	assert_stderr_has "snapshot 'v@s' is the source of an unfinished clone in pool b"
	expect_exit 1 mraid snapshot delete v@s --dry-run
	expect_exit 1 mraid volume delete v --snapshots
	assert_stderr_has "snapshot 'v@s' is the source"
	expect_exit 0 mraid snapshot delete v@other
	expect_exit 0 mraid snapshot delete v@s --allow broken-copy
	assert_clones failed
	in_pool b assert_clones failed
	in_pool b expect_exit 1 mraid export v out
	assert_consistent
}

@test "a pull whose snapshot was deleted never reads the volume in its place" {
	snapped_pools
	in_pool b mraid clone pull v@s --from a
	expect_exit 1 mraid snapshot delete v@s
	assert_stderr_has "still being pulled by pool b"
	mraid snapshot delete v@s --allow broken-copy
	mraid snapshot create v@s
	use_pool b
	expect_exit 4 mraid export v out
	assert_stderr_has "no longer has the snapshot"
	expect_exit 4 mraid clone run
	mraid clone stop v --allow broken-copy
	assert_consistent
}

@test "a pull that runs in a server stops when its snapshot is deleted beside it" {
	two_pools
	store_random large 64M
	mraid snapshot create large@s
	mraid write large patch --offset 60M
	in_pool b mraid clone pull large@s --from a
	# Slow enough for the deletion to come between two of its steps.
	in_pool b mraid inject add d0 delay --delay 50ms
	serve v
	start_job clone run large@s
	wait_until bash -c 'mraid jobs --json | jq -e ".jobs[0].done_bytes > 0"'
	mraid snapshot delete large@s --allow broken-copy
	end_job 4
	grep -q "no longer has the snapshot" job.err
	in_pool b assert_clones copying
}

@test "a volume goes with the clones of its snapshots" {
	snapped_pools
	mraid clone push v@s --to b
	mraid volume delete v --snapshots --allow broken-copy
	assert_clones
	in_pool b assert_clones failed
	assert_consistent
}

@test "an undo point under a clone neither expires, makes way, nor is used up" {
	two_pools
	random_file new 1M
	mraid import v new --replace
	local point
	point=$(undo_point)
	mraid clone push "$point" --to b
	expect_exit 1 mraid undo v
	assert_stderr_has "the source of an unfinished clone"
	random_file filler 200M
	expect_exit 1 mraid import filler filler
	faked +2d volume create later 1M
	assert_equal "$(undo_point)" "$point"
	mraid clone run
	in_pool b assert_volume v first.bin
	faked +2d volume delete later
	assert_equal "$(snapshots)" ""
	assert_consistent
}

@test "a schedule prunes a snapshot only once its clone has ended" {
	two_pools
	mraid snapshot keep v --hourly 1
	mraid care
	local first hour
	first=$(snapshots)
	in_pool b mraid clone pull "v@$first" --from a
	for hour in 2 4 6; do
		write_v 0 "${hour}00000"
		faked "+${hour}h" care
	done
	[[ $(snapshots) == "$first "* ]]
	in_pool b mraid clone run
	in_pool b assert_volume v first.bin
	write_v 0 0
	faked +8h care
	[[ $(snapshots) == auto* && $(snapshots) != *"$first"* ]]
	assert_consistent
}

@test "a snapshot that a mirror carried is cloned from the R2, which goes on following" {
	snapped_pools
	observe -q create c --drives 3 --size 32M
	mraid mirror pair v --to b --snapshots
	mraid mirror sync
	in_pool b mraid clone push v@s --to c --as pushed
	in_pool c mraid clone pull v@s --from b --as pulled
	unplug c
	write_v 0 0
	mraid mirror sync
	plug c
	in_pool b mraid clone run v
	in_pool b assert_volume v
	in_pool c assert_volume pushed first.bin
	in_pool c assert_volume pulled first.bin
	assert_consistent
}

@test "check --repair keeps a push of a snapshot" {
	snapped_pools
	mraid clone push v@s --to b
	expect_exit 0 mraid check --repair
	mraid clone run
	in_pool b assert_volume v first.bin
	assert_consistent
}

@test "cst fails a push of a snapshot, and care finishes one" {
	snapped_pools
	mraid clone push v@s --to b --as first
	mraid cst --volume v
	mraid clone push v@s --to b --as second
	assert_clones failed copying
	mraid care
	assert_clones failed complete
	in_pool b assert_volume second first.bin
	in_pool b assert_clones failed complete
	assert_consistent
}

@test "the clone of a snapshot is healed from that snapshot" {
	snapped_pools
	mraid clone push v@s --to b
	mraid clone run
	use_pool b
	corrupt_chunk v 300000 0 1 2
	expect_exit 0 mraid scrub --json
	assert_json '.healed_bytes > 0'
	assert_volume v first.bin
}

@test "a rollback and an undo push the old content first, or do not happen" {
	snapped_pools
	mraid clone push v --to b --as patched
	unplug b
	expect_exit 75 mraid snapshot rollback v@s
	assert_volume v
	plug b
	mraid snapshot rollback v@s
	assert_volume v first.bin
	mraid clone push v --to b --as first
	unplug b
	expect_exit 75 mraid undo v
	assert_volume v first.bin
	plug b
	mraid undo v
	assert_volume v
	mraid clone run
	in_pool b assert_volume patched v.bin
	in_pool b assert_volume first first.bin
	assert_consistent
}

@test "a rollback to another size pushes what it cuts off, and what it adds" {
	two_pools
	mraid volume resize v 300001
	mraid snapshot create v@short
	mraid undo v
	mraid clone push v --to b --as long
	mraid snapshot rollback v@short
	mraid clone push v --to b --as short
	mraid undo v
	mraid clone run
	head -c 300001 v.bin >short.bin
	in_pool b assert_volume long v.bin
	in_pool b assert_volume short
	assert_consistent
}

@test "a source that is held for a pull refuses a rollback and an undo" {
	snapped_pools
	random_file v.bin 1M
	mraid import v v.bin --replace
	in_pool b mraid clone pull v --from a
	expect_exit 1 mraid snapshot rollback v@s
	assert_stderr_has "held unchanged for a pull"
	expect_exit 1 mraid undo v
	assert_stderr_has "held unchanged for a pull"
	expect_exit 0 mraid snapshot create v@t
	in_pool b mraid clone run
	in_pool b assert_volume v
	expect_exit 0 mraid snapshot rollback v@s
	assert_volume v first.bin
}
