#!/usr/bin/env bats
# The format of encryption, as read by decrypt_stripe.c, which knows only what docs/ says of it.

load helpers
load pool

# text WORD BYTES: what the fixture's volumes hold.
text() {
	seq -f "$1 %g" 0 $(($2 / 512)) | xargs -d '\n' printf '%-511s\n' >text.tmp
	head -c "$2" text.tmp
}

# decrypt KEY-FILE VOLUME STRIPE|master-key [POOL]
decrypt() {
	"$(compiled decrypt_stripe -O1 -lcrypto -largon2 -lzstd -lxxhash)" "${@:1:3}" "${4:-tank}"/*.img
}

# assert_stripe VOLUME STRIPE-SIZE STRIPE [POOL]: past the volume's end, a stripe holds zeros.
assert_stripe() {
	dd if="$1.bin" of=expected bs="$2" skip="$3" count=1 conv=sync status=none
	decrypt key "$1" "$3" "${4-}" >actual
	assert_same_file actual expected
}

# grep takes no pattern with a newline, so patterns and files both lose theirs.
one_line() {
	tr '\n\0' '\1\2'
}

# windows FILE: every run of 16 bytes in it, one a line.
windows() {
	one_line <"$1" | LC_ALL=C awk '{ for (i = 1; i + 15 <= length($0); i++) seen[substr($0, i, 16)] }
		END { for (window in seen) print window }'
}

# Sixteen bytes that come from any text or any master key.
list_secrets() {
	local name
	for name in aes chacha packed; do
		decrypt key "$name" master-key >"$name.master"
		assert_equal "$(wc -c <"$name.master")" 32
		windows "$name.master"
		windows "$name.bin"
	done >secrets
}

holds_secret() {
	cat "$@" | one_line >searched
	LC_ALL=C grep -qaFf secrets searched
}

setup() {
	common_setup
	tar -xf "$REPO/fixtures/encrypted.tar.zst"
	use_pool tank
	echo 'correct horse' >key
	text aes 18001 >aes.bin
	text chacha 18001 >chacha.bin
	text packed 150001 >packed.bin
}

@test "the docs are enough to decrypt both ciphers and a compressed row, whole or at the end" {
	local stripe
	for stripe in 0 2; do
		assert_stripe aes 8192 "$stripe"
		assert_stripe chacha 8192 "$stripe"
		assert_stripe packed 65536 "$stripe"
	done
}

@test "mraid reads the fixture, and what it writes there follows the docs" {
	local name
	for name in aes chacha packed; do
		MRAID_KEY_FILE=key assert_volume "$name"
		printf changed | mraid -q --key-file key write "$name" - --offset 9000
		printf changed | dd of="$name.bin" bs=1 seek=9000 conv=notrunc status=none
	done
	assert_stripe aes 8192 1
	assert_stripe chacha 8192 1
	assert_stripe packed 65536 0
}

@test "a wrong passphrase decrypts nothing" {
	local name
	echo 'correct house' >wrong
	for name in aes chacha packed; do
		expect_exit 1 decrypt wrong "$name" 0
		assert_stderr_has "the passphrase is wrong"
		assert_output ""
	done
}

@test "the search finds a master key, and text in a plain volume" {
	list_secrets
	holds_secret tank/*.img chacha.master
	head -c 16 aes.bin | mraid -q import plain -
	holds_secret tank/*.img
}

@test "no master key and no 16 bytes of text are in the drives, a mirror or a backup" {
	local name
	list_secrets
	mraid -q create vault --drives 4 --size 12M --chunk-size 8k
	for name in aes chacha packed; do mraid -q mirror pair "$name" --to vault; done
	mraid -q mirror sync
	assert_stripe chacha 8192 1 vault
	assert_stripe packed 65536 1 vault
	mraid -q backup backup.tar.zst
	zstd -qd backup.tar.zst
	expect_exit 1 holds_secret tank/*
	expect_exit 1 holds_secret vault/*
	expect_exit 1 holds_secret backup.tar
}
