#!/usr/bin/env bats
# Encrypted volumes in one pool: passphrases, what works without them, and what a server does.

load helpers
load pool
load keys
load server

# Set by the helpers.
declare -g server

setup() {
	common_setup
	make_keys
	make_pool
}

# typing STATUS LINE... -- ARGUMENT...: runs mraid at a terminal, and answers each prompt.
typing() {
	cat >../typing.tcl <<-'EOF'
		set timeout 30
		set split [lsearch $argv --]
		spawn -noecho mraid {*}[lrange $argv $split+1 end]
		foreach line [lrange $argv 0 $split-1] {
			expect -re {(for \S+|more): $} {} default { exit 99 }
			send -- "$line\r"
		}
		expect eof {} timeout { exit 99 }
		exit [lindex [wait] 3]
	EOF
	expect_exit "$1" expect -f ../typing.tcl -- "${@:2}" 3>&- </dev/null
}

@test "the default pools keep no plain text, and give it all back with M drives gone" {
	local drives cipher=aes-256-gcm
	for drives in 2 3 5; do
		make_pool "p$drives" --drives "$drives" --size 32M
		store_secret v 3000001 --cipher "$cipher"
		store_secret z 3000001 --compress zstd
		assert_no_plain_text "p$drives"/*
		assert_equal "$(query '[.encrypted, .cipher]' volume show v)" "[true,\"$cipher\"]"
		assert_equal "$(query '.pool.features | index("encryption") != null' status)" true
		(($(volume_key z used_bytes) < 2000000))
		assert_sound
		hide_drives d0
		keyed assert_volume v
		keyed assert_volume z
		cipher=chacha20-poly1305
	done
}

@test "a missing or wrong key exits 1, says which, and changes nothing" {
	local line before
	store_secret v 1000000
	random_file patch 100
	before=$(query .changed_commit volume show v)
	for line in 'export v out' 'write v patch --offset 5' 'import v patch --replace' \
		'volume resize v 1000' 'backup out --decrypt' 'volume copy v c --encrypt' \
		'key change v --new-key-file other.key' 'serve v --socket s'; do
		# shellcheck disable=SC2086 # It is several words.
		keyless 1 --json $line
		assert_json '.error | [.kind, .message]' \
			"[\"no-key\",\"volume 'v' is encrypted, and no key was given\"]"
		# shellcheck disable=SC2086
		keyless 1 --json $line --key-file other.key
		assert_json '.error | [.kind, .message]' "[\"wrong-key\",\"the key for volume 'v' is wrong\"]"
	done
	[[ ! -e out && ! -e s ]]
	assert_equal "$(query .changed_commit volume show v)" "$before"
	keyless 1 volume create w 1M --encrypt
	assert_stderr_has "needs a new passphrase"
	assert_equal "$(query '[.volumes[].name]' volume list)" '["v"]'
}

@test "a key file gives the same key however it was saved" {
	local form
	printf 'grüne 🔑' >key
	store_secret v 1000
	for form in '%s\n' '%s\r\n' '\xef\xbb\xbf%s' '\xef\xbb\xbf%s\r\n\r\n'; do
		# shellcheck disable=SC2059 # The form is the format.
		printf "$form" "$(<key)" >variant
		MRAID_KEY_FILE=variant assert_volume v
	done
	printf '\xef\xbb\xbf%s\r\n' "$(<key)" | iconv -t UTF-16BE >variant
	MRAID_KEY_FILE=variant assert_volume v
	MRAID_KEY_FILE=other.key mraid export v out --key-file <(cat key)
	mraid export v out --key-file - <key
	printf '%s ' "$(<key)" >variant
	expect_exit 1 mraid export v out --key-file variant
}

@test "random bytes make a key, up to the limit, and all of them count" {
	{ printf 'a\0b\n' && noise 1M; } | head -c 1048575 >key
	printf x >>key
	store_secret v 1000
	keyed assert_volume v
	head -c 1048575 key >shorter
	expect_exit 1 mraid export v out --key-file shorter
	assert_stderr_has "is wrong"
	expect_exit 1 mraid export v out --key-file /dev/zero
	assert_stderr_has "longer than 1 MiB"
	printf '\r\n' >empty
	expect_exit 1 mraid volume create w 1M --encrypt --key-file empty
	assert_stderr_has "the key file empty is empty"
	expect_exit 1 mraid export v out --key-file nowhere
	assert_stderr_has "cannot open the key file nowhere"
	expect_exit 2 mraid import w - --encrypt --key-file - <v.bin
	assert_stderr_has "both the data and the key"
}

@test "a new passphrase is typed twice, is never echoed, and equals a file with that line" {
	secret_file v.bin 1000
	typing 1 'correct horse' 'correct hoarse' -- import v v.bin --encrypt
	assert_output_has "the two passphrases differ"
	typing 0 'correct horse' 'correct horse' -- import v v.bin --encrypt
	assert_output_lacks horse
	keyed assert_volume v
	typing 1 $'\003' -- export v out
	assert_output_has interrupted
	start_server
	typing 0 'correct horse' 'battery staple' 'battery staple' -- key change v
	assert_output_lacks staple
	MRAID_KEY_FILE=other.key assert_volume v
}

@test "all upkeep works with no key" {
	store_secret v 3000001 --compress zstd
	store_secret w 2000000
	corrupt_chunk w 0 0 4
	keyless 0 scrub --json
	assert_json .repaired_chunks 2
	keyless 0 snapshot create v@s
	keyless 0 volume copy v@s c
	keyless 0 volume resize w 1M
	keyless 0 undo w
	keyless 0 volume resize w 5M
	truncate -s 5M w.bin
	keyless 0 copy-extent "$(chunk_of w 0 extent 0)"
	rm tank/d2.img
	keyless 0 rebuild
	keyless 0 drive remove d5
	keyless 0 reshape 3+2
	keyless 0 compact
	keyless 0 care
	keyless 0 volume delete v --snapshots
	assert_sound
	assert_no_plain_text tank/*
	keyed assert_volume c v.bin
	keyed assert_volume w
}

@test "recompressing needs the key, and so does a cut through a stripe" {
	store_secret v 3000001
	mraid volume set v compress zstd
	keyless 1 compact --recompress
	assert_stderr_has "volume 'v' is encrypted"
	keyed mraid compact --recompress
	(($(volume_key v used_bytes) < 2000000))
	keyless 0 compact --recompress
	keyless 1 volume resize v 2000000
	assert_stderr_has "a multiple of 256 KiB"
	keyed mraid volume resize v 2000000
	mraid volume resize v 3M
	truncate -s 2000000 v.bin
	truncate -s 3M v.bin
	keyed assert_volume v
	assert_no_plain_text tank/*
}

@test "--replace keeps the encryption, adds none, and stores only what changed" {
	store_secret v 3000001
	overwrite v.bin 300000 10
	expect_exit 0 keyed mraid import v v.bin --replace --json
	assert_json '[.written_bytes, .encrypted]' '[262144,true]'
	keyed assert_volume v
	store_random plain 1000
	expect_exit 1 keyed mraid import plain v.bin --replace --encrypt
	assert_stderr_has "is not encrypted"
	assert_no_plain_text tank/*
}

@test "a full pool takes an unchanged image again, a key change and a delete" {
	make_pool small --drives 3 --size 16M
	store_secret v 3000001
	mraid snapshot create v@s
	random_file filler 40M
	fill_pool filler
	keyed mraid import v v.bin --replace
	keyed mraid key change v --new-key-file other.key
	MRAID_KEY_FILE=other.key assert_volume v
	mraid volume delete v --snapshots
	assert_equal "$(query .pool.features status)" '[]'
	assert_sound
}

@test "volume copy --encrypt makes a full copy, with its holes, under a key of its own" {
	secret_file v.bin 1000001
	truncate -s 1G v.bin
	mraid import v v.bin --compress zstd
	mraid snapshot create v@s
	expect_exit 0 keyed mraid volume copy v@s e --encrypt
	assert_output_has "plain bytes of v@s stay on the drives"
	assert_equal "$(query '[.volumes[] | [.encrypted, .used_bytes < 1e6]]' volume list)" \
		'[[false,true],[true,true]]'
	keyed mraid volume copy e f --encrypt
	mraid volume copy e shared
	keyed mraid key change e --new-key-file other.key
	keyed assert_volume f v.bin
	MRAID_KEY_FILE=other.key assert_volume shared v.bin
}

@test "a key change names the drive that is away, and no key is in the history or a hook" {
	store_secret v 1000
	printf '#!/bin/sh\nenv >>"%s/hook.env"\n' "$PWD" >hook
	chmod +x hook
	mraid set hook "$PWD/hook"
	hide_drives d3
	expect_exit 0 keyed mraid key change v --new-key-file other.key --json
	assert_json '[.unwiped_drives[].name]' '["d3"]'
	expect_exit 1 keyed mraid export v out
	MRAID_KEY_FILE=other.key assert_volume v
	keyed mraid alert test
	grep -q MRAID_EVENT hook.env
	run ! grep KEY_FILE hook.env
	mraid history >history.txt
	grep -q 'passphrase changed: v' history.txt
	run ! grep -e horse -e staple history.txt hook.env
	store_random plain 1000
	expect_exit 1 keyed mraid key change plain --new-key-file other.key
	assert_stderr_has "is not encrypted"
}

@test "a server has the key for its clients, dumps no core, and lends the key to no command" {
	store_secret v 3000001
	mraid snapshot create v@s
	cp v.bin first.bin
	serve --all --key-file key
	grep -Eq '^Max core file size +0 +0' "/proc/$server/limits"
	io v 'write -P 7 300001 5000' 'discard 1M 256k' 'read -P 7 300001 5000'
	paint v.bin 7 300001 5000
	paint v.bin 0 1M 256k
	keyless 1 export v out
	keyless 1 export v out --key-file other.key
	keyless 0 scrub
	keyed mraid key change v --new-key-file other.key
	nbdcopy "$(uri v@s)" out
	assert_same_file out first.bin
	store_secret later 100000
	nbdcopy "$(uri later)" out
	assert_same_file out later.bin
	printf 'begin\nvolume create b 1M --encrypt --key-file other.key\ncommit\n' | mraid shell
	MRAID_KEY_FILE=other.key assert_volume v
	run ! nbdinfo "$(uri b)"
	assert_server_said "the key for volume 'b' is wrong"
	stop_server
	assert_no_plain_text tank/*
	assert_sound
}
