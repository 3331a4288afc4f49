#!/usr/bin/env bats
# Mirrors, clones and backups of encrypted volumes, none of which is given a key.

load helpers
load pool
load copies
load keys

setup() {
	common_setup
	make_keys
	make_pool b --drives 4 --size 32M --layout 3+1 --chunk-size 16k --spares 0
	make_pool a --drives 6 --size 32M --layout 4+2 --spares 0
	store_secret v 2000001
	cp v.bin first.bin
	random_file patch 5000
}

pair_and_sync() {
	keyless 0 mirror pair v --to b "$@" && keyless 0 mirror sync
}

# assert_copy [VOLUME [FILE]]: in pool b.
assert_copy() {
	keyed in_pool b assert_volume "${1:-v}" "${2:-v.bin}"
}

@test "a mirror in a pool of another layout follows writes, cuts and snapshots" {
	mraid snapshot create v@s
	pair_and_sync --snapshots
	keyed write_v 0 700000
	keyed mraid volume resize v 1500000
	truncate -s 1500000 v.bin
	keyless 0 mirror sync --json
	assert_json .sent_bytes $((262144 + 1500000 % 262144))
	keyless 0 mirror verify v
	assert_copy
	assert_copy v@s first.bin
	assert_no_plain_text a/* b/*
	assert_consistent
}

@test "the next sync gives the R2 the new passphrase, and a failback never the old one" {
	pair_and_sync
	expect_exit 1 keyed mraid -p b key change v --new-key-file other.key
	assert_stderr_has "gets its key from its R1"
	keyed mraid key change v --new-key-file other.key
	assert_equal "$(query '.pairs[0].state' mirror list)" behind
	assert_copy
	keyless 0 mirror sync --json
	assert_json .sent_bytes 0
	expect_exit 1 keyed mraid -p b export v out
	mraid mirror split v
	mraid key change v --key-file other.key --new-key-file key
	mraid -p b write v patch --offset 0 --key-file other.key
	apply v.bin 0
	keyless 0 mirror failback v --keep r2
	keyed assert_volume v
}

@test "recompressing resends nothing, and the mirror still verifies and heals" {
	pair_and_sync
	mraid volume set v compress zstd
	keyed mraid compact --recompress
	keyless 0 mirror sync --json
	assert_json .sent_bytes 0
	keyless 0 mirror verify v
	corrupt_chunk v 0 0 1 2
	corrupt_chunk v 1800000 0 1 2
	keyless 0 scrub
	keyed assert_volume v
	assert_health healthy
}

@test "verify finds a stripe that the R2 has lost, and a sync puts it back" {
	pair_and_sync
	in_pool b corrupt_chunk v 300000 0 1
	keyless 4 mirror verify v
	keyless 0 mirror sync
	assert_copy
}

@test "clones are pushed and pulled, and a write under either keeps both right" {
	keyless 0 clone push v --to b --as pushed
	keyed write_v 0 1990000
	keyless 0 clone run
	assert_copy pushed first.bin
	keyless 0 -p b clone pull v --from a --as pulled
	keyed mraid -p b --read-only export pulled out
	assert_same_file out v.bin
	keyless 1 -p b backup out pulled
	keyed mraid -p b write pulled patch --offset 300000
	apply v.bin 300000
	keyless 0 -p b clone run
	assert_copy pulled
	assert_no_plain_text b/*
}

@test "a pool with no row for its stripes refuses it at the start" {
	keyed mraid volume create wide 8M --encrypt --block-size 4M
	mraid -q create tiny --drives 2 --size 16M --extent-size 1M
	mraid backup saved wide
	keyless 1 mirror pair wide --to tiny
	assert_stderr_has "encrypted stripes cannot be cut anew"
	keyless 1 -p tiny restore saved
	assert_stderr_has "encrypted stripes cannot be cut anew"
	assert_equal "$(in_pool tiny query .volumes volume list)" '[]'
}

@test "a backup stays encrypted, and so do the increments after it" {
	store_random plain 1000
	mraid snapshot create v@1
	keyless 0 backup 1.tar.zst v@1 plain
	keyed write_v 0 700000
	keyed mraid volume resize v 1500000
	truncate -s 1500000 v.bin
	keyless 0 backup 2.tar.zst v --since 1
	zstd -qdk 1.tar.zst 2.tar.zst
	assert_no_plain_text 1.tar 2.tar
	(($(stat -c %s 2.tar) < 600000))
	assert_equal "$(tar -xOf 1.tar mraid/index.jsonl | jq -s '.[0].version')" 2
	keyless 1 -p b restore 2.tar.zst
	keyless 0 -p b restore 1.tar.zst --json
	assert_json '[.volumes[].encrypted]' '[true,false]'
	assert_copy v first.bin
	keyless 0 -p b restore 2.tar.zst
	assert_copy
	keyless 1 -p b restore 2.tar.zst
	assert_stderr_has "already has the changes"
	keyless 0 -p b restore 1.tar.zst v --replace
	assert_copy v first.bin
	assert_no_plain_text b/*
	assert_consistent
}

@test "--decrypt gives a backup for tar, and a restore never adds or removes encryption" {
	keyed mraid backup plain.tar.zst --decrypt
	tar -xf plain.tar.zst v.img
	assert_same_file v.img v.bin
	mraid backup secret.tar.zst
	mraid -p b restore plain.tar.zst
	expect_exit 1 mraid -p b restore secret.tar.zst --replace
	assert_stderr_has "the one in the pool is not"
	keyed write_v 0
	keyless 1 restore plain.tar.zst --replace
	keyed mraid restore plain.tar.zst --replace
	assert_equal "$(volume_key v encrypted)" true
	keyed assert_volume v first.bin
	assert_no_plain_text a/*
	mraid volume delete v
	store_secret v 1000
	expect_exit 1 mraid restore secret.tar.zst --replace
	assert_stderr_has "another master key"
}
