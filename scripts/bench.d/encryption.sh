# shellcheck shell=bash
# An encrypted volume beside the bare loop with the same cipher, and beside a plain volume.
declare -g rounds memory size_mib

# round_of_volume NAME [IMPORT OPTION...]
round_of_volume() {
	local name=$1 pool=$memory/pool
	mraid -q create "$pool" --drives 8 --size "$((size_mib / 2))M" --layout 4+2
	settle "$memory"
	timed "$name.import" mraid -p "$pool" import v "$memory/data" "${@:2}"
	settle "$memory"
	timed "$name.export" mraid -p "$pool" export v "$memory/out"
	cmp "$memory/data" "$memory/out"
	timed "$name.start" mraid -p "$pool" export v "$memory/out" --length 0
	rm "$memory/out"
	settle "$memory"
	timed "$name.scrub" mraid -p "$pool" scrub
	rm "$pool/d0.img"
	settle "$memory"
	timed "$name.rebuild" mraid -p "$pool" rebuild
	rm -r "$pool"
}

round_of_bare_cipher() {
	mkdir "$memory/bare"
	settle "$memory"
	timed "$1.import" bare store "$memory/bare" "$memory/data" "$(nproc)" "$2"
	settle "$memory"
	timed "$1.export" bare read "$memory/bare" "$memory/out" "$(nproc)" "$2"
	cmp "$memory/data" "$memory/out"
	rm -r "$memory/out" "$memory/bare"
}

bench_encryption() {
	local round cipher job unlock ciphers=(aes-256-gcm chacha20-poly1305)
	local -x MRAID_KEY_FILE=$memory/key
	head -c 32 /dev/urandom >"$MRAID_KEY_FILE"
	make_data "$memory/data" "$size_mib"
	for ((round = 0; round < rounds; round++)); do
		round_of_volume unencrypted
		for cipher in "${ciphers[@]}"; do
			round_of_volume "$cipher" --encrypt --cipher "$cipher"
			round_of_bare_cipher "$cipher.bare" "$cipher"
		done
	done
	for cipher in "${ciphers[@]}"; do
		# What an export of nothing takes more than that of a plain volume.
		unlock=$(calc "$(median "$cipher.start") - $(median unencrypted.start)")
		echo "$size_mib MiB at 4+2 on tmpfs, with $cipher"
		figure "seconds to unlock, which are not counted" "$unlock"
		for job in import export; do
			verdict "$job, time against the bare loop" \
				"$(calc "($(median "$cipher.$job") - $unlock) / $(median "$cipher.bare.$job")")" '<=' 1.15
		done
		for job in scrub rebuild; do
			verdict "$job, time against a plain volume" "$(ratio "$cipher.$job" "unencrypted.$job")" '<=' 1.05
		done
		verdict "peak MiB of the import" "$(peak_mib "$cipher.import")" '<' 128
	done
}
