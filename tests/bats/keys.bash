# shellcheck shell=bash
# Encrypted volumes: `load keys`, after `load pool`.

# No 16 bytes of secret_file's text lack this.
SECRET_WORD=private

make_keys() {
	unset MRAID_KEY_FILE
	echo 'correct horse' >key
	echo 'battery staple' >other.key
}

# secret_file FILE SIZE: half of it is noise, and each 16 bytes of the rest have the word.
secret_file() {
	noise "$2" | head -c $(($2 / 2)) >"$1"
	{ yes "$SECRET_WORD" || true; } | head -c $(($2 - $2 / 2)) >>"$1"
}

# store_secret VOLUME SIZE [OPTION...]: keeps the bytes in VOLUME.bin.
store_secret() {
	secret_file "$1.bin" "$2"
	observe --quiet import "$1" "$1.bin" --encrypt --key-file key "${@:3}"
}

# keyed COMMAND...: runs a helper, or mraid, with the key.
keyed() {
	MRAID_KEY_FILE=key "$@"
}

# assert_no_plain_text FILE...: none has the word, or the passphrase.
assert_no_plain_text() {
	! grep -laF -e "$SECRET_WORD" -e "$(<key)" "$@" || fail "plain text is in the files above"
}

# keyless STATUS ARGUMENT...: mraid, with no terminal to ask at.
keyless() {
	expect_exit "$1" setsid --wait mraid "${@:2}"
}
