#!/usr/bin/env bats
# Bad input and faults: a clear error that names the cause, and nothing lost.

load helpers
load pool

# Set by the helpers.
declare -g writer feed

setup() {
	common_setup
	make_pool
	store_random v 12M
}

notes_of() {
	query ".drives[$1].notes | join(\"; \")" status
}

# patch_identity OFFSET BYTE: changes a byte in both identities of every image, and seals them again.
patch_identity() {
	cc -x c -o patcher - -lxxhash <<-'END'
		#include <stdio.h>
		#include <stdlib.h>
		#include <xxhash.h>
		int main(int argc, char **argv)
		{
			unsigned char record[512];
			FILE *image = argc == 5 ? fopen(argv[1], "r+") : NULL;
			if (!image || fseek(image, atol(argv[2]), SEEK_SET) || !fread(record, 512, 1, image))
				return 1;
			record[atoi(argv[3])] = atoi(argv[4]);
			for (int i = 0; i < 8; i++)
				record[8 + i] = XXH3_64bits(record + 16, 512 - 16) >> 8 * i;
			return fseek(image, -512, SEEK_CUR) || !fwrite(record, 512, 1, image) || fclose(image);
		}
	END
	for image in tank/*.img; do
		./patcher "$image" 0 "$@"
		./patcher "$image" $(((32 << 20) - (512 << 10))) "$@"
	done
}

@test "a second writer exits with 75 and names the holder" {
	start_stuck_import w
	expect_exit 75 mraid export v copy
	assert_stderr_has "process $writer (mraid import"
	expect_exit 75 mraid scrub --json --force
	assert_json .error.code 75
	expect_exit 75 mraid --read-only check --wait 50ms
	end_stuck_import 0
	assert_volume w fed.bin
}

@test "the drives are locked too, so another directory does not get round it" {
	mraid assemble other tank/*.img
	start_stuck_import w
	expect_exit 75 mraid -p other scrub
	assert_stderr_has "process $writer"
	end_stuck_import 0
}

@test "--wait outlasts the holder" {
	start_stuck_import w
	in_background mraid export w copy --wait 60s {feed}>&-
	end_stuck_import 0
	wait "$!"
	assert_same_file copy fed.bin
}

@test "drives that are renamed or swapped are known by their labels" {
	mv tank/d0.img tank/other.img
	mv tank/d1.img tank/d0.img
	mv tank/other.img tank/d1.img
	mv tank/d2.img "tank/a new name.img"
	assert_health healthy 2
	assert_json '[.drives[0:3][].location | split("/")[-1]]' '["d1.img","d0.img","a new name.img"]'
	assert_equal "$(query .repaired_chunks scrub)" 0
}

@test "a missing drive is named, and blamed for no errors" {
	hide_drives d4
	expect_exit 0 mraid export v copy
	assert_stderr_has d4
	assert_same_file copy v.bin
	restore_drives
	assert_health healthy 2
	assert_json '.drives[4] | .soft_errors + .hard_errors' 0
}

@test "a drive put back from an old copy is stale, and its old bytes are never returned" {
	cp tank/d4.img old
	random_file v.bin 12M
	mraid import v v.bin --replace
	cp old tank/d4.img
	assert_health degraded 1
	assert_equal "$(notes_of 4)" stale
	assert_volume v
	expect_exit 0 mraid rebuild
	assert_health healthy 2
	assert_json '.drives[4] | [.state, .soft_errors]' '["up",0]'
	hide_drives d0 d1
	assert_volume v
}

@test "a truncated drive is named, and a rebuild makes up for it" {
	truncate -s 2M tank/d4.img
	assert_health degraded 1
	assert_json '.drives[4].notes | any(test("truncated to 2 MiB"))'
	expect_exit 0 mraid export v copy
	assert_stderr_has truncated
	assert_same_file copy v.bin
	expect_exit 0 mraid rebuild
	assert_health healthy 2
	hide_drives d0 d1
	assert_volume v
}

@test "a drive cut to nothing is missing" {
	: >tank/d4.img
	assert_health degraded 1
	expect_exit 0 mraid rebuild
	assert_volume v
}

@test "either label is enough, and a scrub puts the other back" {
	for end in start:0 end:$((31 << 20)); do
		for image in tank/*.img; do overwrite "$image" $((${end#*:} ? ${end#*:} + (512 << 10) : 0)) 512k; done
		assert_equal "$(notes_of 4)" "damaged label at its ${end%:*}"
		assert_volume v
		expect_exit 0 mraid scrub
		assert_equal "$(query '[.drives[].notes[]]' status)" "[]"
	done
}

@test "a drive whose start was overwritten, data and all, is repaired" {
	overwrite tank/d0.img 0 4M
	assert_volume v
	mraid scrub
	assert_health healthy 2
	hide_drives d1 d2
	assert_volume v
}

@test "a drive with neither label is missing, and is not written to" {
	overwrite tank/d4.img 0 32M
	cp tank/d4.img before
	assert_equal "$(notes_of 4)" "missing: both of its labels are gone"
	expect_exit 0 mraid rebuild
	assert_same_file tank/d4.img before
	assert_volume v
}

@test "of two files with one identity, both are named and the copy is left alone" {
	cp tank/d4.img tank/backup.img
	cp tank/d4.img before
	random_file w.bin 8M
	expect_exit 0 mraid import w w.bin
	assert_stderr_has tank/backup.img
	assert_stderr_has tank/d4.img
	assert_same_file tank/backup.img before
	assert_health healthy 2
	assert_volume w
}

@test "a drive of another pool is named and left alone, even in the place of one of ours" {
	observe -q create other --drives 8 --size 32M
	cp other/d4.img tank/d4.img
	assert_equal "$(notes_of 4)" "missing: another drive is in its place"
	expect_exit 0 mraid rebuild
	assert_stderr_has "tank/d4.img belongs to another pool"
	assert_same_file tank/d4.img other/d4.img
	assert_volume v
}

@test "a pool on read-only media can be read, and says why it cannot be written" {
	chmod -R a-w tank
	at_teardown chmod -R u+w "$MRAID_POOL"
	expect_exit 0 without_privilege mraid export v copy
	assert_same_file copy v.bin
	expect_exit 0 without_privilege mraid status --json
	assert_json 'all(.drives[]; .notes == ["read-only"])'
	expect_exit 1 without_privilege mraid import w v.bin
	assert_stderr_has "Permission denied"
}

@test "one read-only drive does not stop writes, nor weaken them" {
	chmod a-w tank/d4.img
	random_file w.bin 8M
	expect_exit 0 without_privilege mraid import w w.bin
	assert_stderr_has "d4.img) is read-only"
	chmod u+w tank/d4.img
	hide_drives d0 d1
	assert_volume w
}

@test "one drive from a copy that was used is a conflict, and is kept only by force" {
	make_pool own --drives 6 --size 16M --layout 4+2 --spares 0
	cp -r own copy
	store_random later 1M
	mraid -q -p copy scrub
	mraid -q -p copy scrub
	cp copy/d0.img own/
	expect_exit 1 mraid scrub
	assert_stderr_has "conflicting histories"
	expect_exit 1 mraid assemble own own/*.img --keep d0
	assert_stderr_has "1 of the 4 drives"
	expect_exit 0 mraid assemble own own/*.img --keep d1
	expect_exit 0 mraid rebuild
	assert_health healthy 2
	assert_volume later
}

@test "halves that ran apart are never merged, and assemble --keep chooses one" {
	observe -q create whole --drives 2 --size 32M --layout 1+1
	mraid -q -p whole import v v.bin
	for side in 0 1; do
		mkdir "half$side"
		mv "whole/d$side.img" "half$side"
		random_file "side$side.bin" 1M
		expect_exit 1 mraid -p "half$side" import "side$side" "side$side.bin"
		assert_stderr_has "--allow minority"
		MRAID_POOL=half$side assert_volume v
		expect_exit 0 mraid -p "half$side" import "side$side" "side$side.bin" --force
	done
	mv half?/*.img whole
	export MRAID_POOL=whole
	before=$(fingerprint)
	expect_exit 1 mraid volume create w 1M --force
	assert_stderr_has d0
	assert_stderr_has d1
	assert_stderr_has --keep
	expect_exit 0 mraid dump label d1
	expect_exit 0 mraid assemble elsewhere whole/*.img --keep d1 -n --json
	assert_json '[.pool.health, .stale_drives]' '["degraded",["d0"]]'
	[[ ! -e elsewhere ]]
	assert_equal "$(fingerprint)" "$before"

	expect_exit 0 mraid assemble whole whole/*.img --keep d1
	assert_equal "$(query '[.volumes[].name]' volume list)" '["v","side1"]'
	expect_exit 0 mraid rebuild
	assert_health healthy 1
	rm whole/d1.img
	assert_volume side1
	assert_volume v
}

@test "a full pool fails the import, keeps what it had, and lets a volume be deleted" {
	expect_exit 1 mraid import v <(yes) --replace
	assert_stderr_has "is full"
	assert_equal "$(query .pool.used_bytes status)" $((12 << 20))
	fill_pool <(yes)
	expect_exit 1 mraid import w v.bin
	assert_volume v
	assert_health healthy 2
	expect_exit 0 mraid volume delete v
	head -c 8M v.bin >w.bin
	expect_exit 0 mraid import w w.bin
	assert_volume w
	assert_consistent
}

@test "a full host filesystem fails the import, blames no drive, and lets a volume be deleted" {
	mkdir small
	mount -t tmpfs -o size=48m none small 2>/dev/null || skip "a tmpfs cannot be mounted"
	at_teardown umount "$PWD/small"
	make_pool small/tank
	mraid import v v.bin
	expect_exit 1 mraid import w <(yes)
	assert_stderr_has "filesystem"
	assert_stderr_has "full"
	run ! dd if=/dev/zero of=small/ballast bs=4k
	expect_exit 1 mraid import w v.bin
	run ! dd if=/dev/zero of=small/more-ballast bs=4k
	expect_exit 1 mraid export v small/copy
	[[ ! -e small/copy ]]
	expect_exit 0 mraid export v copy
	assert_same_file copy v.bin
	assert_health healthy 2
	assert_json 'all(.drives[]; .state == "up" and .soft_errors + .hard_errors == 0)'
	expect_exit 0 mraid volume delete v
	store_random w 4M
	assert_volume w
	assert_consistent
}

@test "a closed or full standard output is an error, and harms no drive" {
	for command in "export v -" status "status --json" "status --prometheus" "map --extents" "dump counters --raw" scrub; do
		for redirection in ">&-" ">/dev/full"; do
			expect_exit 1 bash -c "mraid $command $redirection"
			assert_stderr_has "standard output"
		done
	done
	expect_exit 1 bash -o pipefail -c "mraid export v - | true"
	expect_exit 1 bash -c "mraid scrub <&- >&- 2>&-"
	assert_health healthy 2
	assert_equal "$(query .repaired_chunks scrub)" 0
}

@test "a newer format is refused, but its label can be dumped" {
	patch_identity 16 2
	before=$(fingerprint)
	for command in status scrub; do
		expect_exit 1 mraid "$command" --json --force
		assert_json .error.kind format-too-new
	done
	assert_equal "$(fingerprint)" "$before"
	expect_exit 0 mraid dump label tank/d0.img --json
	assert_json .format 2
}

@test "unknown features are ignored, stop writes or stop everything, as their mask says" {
	patch_identity 24 1
	expect_exit 0 mraid scrub
	patch_identity 32 1
	expect_exit 1 mraid volume delete v
	assert_volume v
	patch_identity 47 128
	expect_exit 1 mraid status
}

@test "a label with a sound checksum and an impossible geometry is refused" {
	patch_identity 102 0
	expect_exit 1 mraid status
	expect_exit 0 mraid dump label tank/d0.img
}

@test "a directory that is no pool is an error that says so" {
	mkdir empty
	for directory in empty absent v.bin; do
		expect_exit 1 mraid -p "$directory" status
		assert_stderr_has "$directory"
	done
	assert_equal "$(ls -A empty)" ""
}
