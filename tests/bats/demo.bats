#!/usr/bin/env bats
# scripts/demo.

load helpers
load pool

@test "the demo gets an ext4 image back, and leaves a healthy pool that takes more" {
	expect_exit 0 "$REPO/scripts/demo"
	assert_equal "$(grep -c 'The copy is identical' <<<"$output")" 2
	use_pool demo-pool
	assert_health healthy 2
	assert_json '[.drives[] | select(.state == "gone")] | length' 2
	assert_json '[.drives[].soft_errors] | add > 0'
	mraid export sample copy
	e2fsck -fn copy
	store_random v 8M
}

@test "it takes any file, and can be run again" {
	use_pool "my pool"
	for size in 0 1 3000001; do
		random_file "my file" "$size"
		DEMO_DIR="my pool" expect_exit 0 "$REPO/scripts/demo" "my file"
		assert_volume sample "my file"
	done
}

@test "it takes a folder, but not one that would hold the pool" {
	mkdir -p "my folder/inner"
	random_file "my folder/inner/file" 3M
	mkfifo "my folder/pipe"
	expect_exit 0 "$REPO/scripts/demo" "my folder"
	assert_equal "$(grep -c 'The copy is identical' <<<"$output")" 2
	expect_exit 1 "$REPO/scripts/demo" .
	assert_stderr_has DEMO_DIR

	cat >liar <<-END
		#!/bin/sh
		"$MRAID" "\$@" || exit
		[ "\$1" != extract ] || echo >>"\$3/inner/file"
	END
	chmod +x liar
	MRAID=$PWD/liar expect_exit 1 "$REPO/scripts/demo" "my folder"
	assert_output_lacks identical
}

@test "it fails if a copy differs" {
	random_file file 1M
	cat >liar <<-END
		#!/bin/sh
		"$MRAID" "\$@" || exit
		[ "\$1" != export ] || echo >>"\$3"
	END
	chmod +x liar
	MRAID=$PWD/liar expect_exit 1 "$REPO/scripts/demo" file
	assert_stderr_has "cmp exited with 1"
	assert_output_lacks identical
}

@test "it deletes nothing that is not its own" {
	mkdir demo-pool
	echo precious >demo-pool/file
	expect_exit 1 "$REPO/scripts/demo"
	assert_stderr_has DEMO_DIR
	touch demo-pool/made-by-demo
	expect_exit 1 "$REPO/scripts/demo" demo-pool/file
	expect_exit 1 "$REPO/scripts/demo" absent
	assert_equal "$(<demo-pool/file)" precious
}
