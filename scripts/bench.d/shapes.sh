# shellcheck shell=bash
# Compression and a change of layout.
declare -g rounds memory size_mib

# make_text FILE MIB: a tar of this machine's headers and shared files, repeated as needed.
make_text() {
	: >"$1"
	while (($(stat -c %s "$1") < $2 << 20)); do
		tar -cf - -C /usr include share 2>/dev/null | head -c "$2M" >>"$1" || true
	done
	truncate -s "$2M" "$1"
}

# timed_import NAME FILE [OPTION...]: into a new pool.
timed_import() {
	rm -rf "$memory/pool"
	mraid -q create "$memory/pool" --drives 10 --size "${size_mib}M" --layout 4+2 2>/dev/null
	timed "shapes.$1" mraid -p "$memory/pool" import v "${@:2}"
}

bench_shapes() {
	local round job
	make_data "$memory/data" "$size_mib"
	make_text "$memory/text" "$size_mib"
	for ((round = 0; round < rounds; round++)); do
		timed shapes.zstd zstd -q -f -T2 -3 "$memory/text" -o "$memory/text.zst"
		rm "$memory/text.zst"
		timed_import text "$memory/text" --compress zstd:3
		timed_import noise "$memory/data" --compress zstd:3
		timed_import plain "$memory/data"
		timed shapes.reshape mraid -p "$memory/pool" reshape 6+3
	done
	echo "$size_mib MiB at 4+2, on tmpfs"
	verdict "compressed import, as a share of zstd -T2" "$(ratio shapes.zstd shapes.text)" '>=' 0.85
	verdict "noise with compression on, of its plain rate" "$(ratio shapes.plain shapes.noise)" '>=' 0.85
	verdict "reshape to 6+3, as a share of the import" "$(ratio shapes.plain shapes.reshape)" '>=' 0.5
	for job in text noise reshape; do
		record shapes.all.kib "$(sorted "shapes.$job.kib" | tail -n 1)"
	done
	verdict "peak MiB of any of these" "$(peak_mib shapes.all)" '<' 128
}
