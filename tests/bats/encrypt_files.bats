#!/usr/bin/env bats
# Folders and disk images in encrypted volumes.

load helpers
load pool
load folders
load images
load keys
load server

# Set by the helpers.
declare -g stderr

setup() {
	common_setup
	make_keys
	make_pool tank --drives 3 --size 64M
	mkdir -p "in/$SECRET_WORD"
	secret_file "in/$SECRET_WORD/big" 3000001
	secret_file in/small 999
	keyless 0 import v in --encrypt --cipher chacha20-poly1305 --key-file key
}

@test "a folder keeps its names and bytes secret, and is updated and read with the key alone" {
	assert_output_has "It is encrypted"
	secret_file in/new 70000
	keyless 1 import v in --replace
	keyless 1 import v in --replace --key-file other.key
	keyless 1 ls v --json
	assert_json .error.kind no-key
	keyless 1 extract v out --key-file other.key
	[[ ! -e out ]]
	keyed update 0 v in
	assert_json '[.way, .added, .encrypted]' '["updated",1,true]'
	assert_no_plain_text tank/*
	start_server
	keyed assert_stored v in
	stop_server
	hide_drives d0
	keyed assert_stored v in
}

@test "a disk image is encrypted as it is read" {
	needs qemu-img
	qemu-img convert -O qcow2 "in/$SECRET_WORD/big" disk.qcow2
	qemu-img convert disk.qcow2 disk.raw
	keyless 0 import disk disk.qcow2 --format auto --encrypt --key-file key
	assert_no_plain_text tank/*
	keyed assert_volume disk disk.raw
	needs ewfacquire
	acquire disk.raw evidence
	keyless 0 import evidence evidence.E01 --format auto --encrypt --key-file key
	assert_no_plain_text tank/*
	keyed assert_volume evidence disk.raw
}

@test "a report of loss names files only to a command that has the key" {
	local offset
	offset=$(($(keyed offset_of v "/$SECRET_WORD/big") + 1000000))
	corrupt_chunk v "$offset" 0
	corrupt_chunk v "$offset" 1
	corrupt_chunk v "$offset" 2
	keyless 4 export v out --key-file key
	[[ $output$stderr == *"$SECRET_WORD/big"* ]]
	serve v --key-file key
	keyless 4 scrub
	[[ $output$stderr == *"lost: volume v"* && $output$stderr != *"$SECRET_WORD"* ]]
}

@test "a replace refuses another cipher" {
	keyless 1 import v in --replace --encrypt --cipher aes-256-gcm --key-file key
	assert_stderr_has "another cipher"
	keyless 0 import v in --replace --encrypt --cipher chacha20-poly1305 --key-file key
}

@test "volumes with different passphrases are recompressed one at a time" {
	secret_file u.bin 2000000
	keyless 0 import u u.bin --encrypt --key-file other.key
	mraid -q volume set u compress zstd
	mraid -q volume set v compress zstd
	keyless 1 compact --recompress --key-file key
	assert_stderr_has -- --volume
	keyless 0 compact --recompress --volume u --key-file other.key
	(($(volume_key u used_bytes) < 1500000))
	keyless 0 compact --recompress --key-file key
	(($(volume_key v used_bytes) < 2500000))
	MRAID_KEY_FILE=other.key assert_volume u
	keyed assert_stored v in
}
