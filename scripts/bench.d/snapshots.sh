# shellcheck shell=bash
# What snapshots cost.
declare -g rounds memory disk

# versioned_pool DIRECTORY GIB COUNT STRIPES [plain]
versioned_pool() {
	local i
	mraid -q create "$1" --drives 8 --size 8G 2>/dev/null
	for ((i = 0; i < $2; i++)); do cat "$memory/data"; done | mraid -q -p "$1" import v -
	make_versions "$1" v "${@:3}"
}

# compare_with_plain DIRECTORY GIB: each write comes straight after a snapshot, and so keeps all it replaces.
compare_with_plain() {
	local gib=$2 name=snapshots.$2 round kind job
	versioned_pool "$1/kept" "$gib" 1000 4
	versioned_pool "$1/plain" "$gib" 1000 4 plain
	for ((round = 0; round < rounds; round++)); do
		timed "$name.oldest" mraid -p "$1/kept" export v@s0 /dev/null
		for kind in kept plain; do
			timed "$name.$kind.read" mraid -p "$1/$kind" export v /dev/null
		done
	done
	for ((round = 0; round < rounds; round++)); do
		make_data "$memory/new" 512
		timed "$name.create" mraid -p "$1/kept" snapshot create v@round
		for kind in kept plain; do
			timed "$name.$kind.write" mraid -p "$1/$kind" write v "$memory/new" --offset 0
		done
		head -c 4096 /dev/urandom >"$memory/small"
		timed "$name.small" mraid -p "$1/plain" write v "$memory/small" --offset 600M
		timed "$name.list" mraid -p "$1/kept" snapshot list
		timed "$name.delete" mraid -p "$1/kept" snapshot delete v@round
	done
	timed "$name.check" mraid -p "$1/kept" check
	verdict "reading it, as a share of the speed with none" "$(ratio "$name.plain.read" "$name.kept.read")" '>=' 0.9
	verdict "writing it, likewise" "$(ratio "$name.plain.write" "$name.kept.write")" '>=' 0.9
	verdict "the oldest, as a share of the volume's rate" "$(ratio "$name.kept.read" "$name.oldest")" '>=' 0.7
	verdict "taking one, over a write of 4 KiB" "$(ratio "$name.create" "$name.small")" '<=' 2
	figure "snapshot list, seconds" "$(median "$name.list")"
	figure "check, seconds" "$(median "$name.check")"
	for job in oldest kept.read kept.write create list delete check; do
		record "$name.all.kib" "$(sorted "$name.$job.kib" | tail -n 1)"
	done
	verdict "peak MiB of any of these" "$(peak_mib "$name.all")" '<' 128
	rm -r "$1/kept" "$1/plain"
}

# Each day changes 41 of the 4,096 stripes.
daily_versions() {
	local pool=$memory/daily day stripe
	cp "$memory/data" "$memory/image"
	mraid -q create "$pool" --drives 8 --size 1G 2>/dev/null
	for ((day = 1; day <= 30; day++)); do
		mraid -q -p "$pool" import v "$memory/image" --replace
		mraid -q -p "$pool" snapshot create "v@$day"
		cksum <"$memory/image" >"$memory/$day.sum"
		for stripe in $(shuf -i 0-4095 -n 41); do
			dd if=/dev/urandom of="$memory/image" bs=4k seek=$((stripe * 64)) count=1 conv=notrunc status=none
		done
	done
	echo "30 daily versions of 1 GiB, each with 1% of its stripes changed, read back with 2 drives gone"
	verdict "GiB that they take" \
		"$(mraid -p "$pool" status --json | jq '(.pool.used_bytes + .pool.undo_bytes) / 1073741824')" '<=' 1.35
	rm "$pool/d1.img" "$pool/d4.img"
	for ((day = 1; day <= 30; day++)); do
		mraid -q -p "$pool" --read-only export "v@$day" - 2>/dev/null | cksum | cmp - "$memory/$day.sum"
	done
	rm -r "$pool" "$memory/image"
}

most_snapshots() {
	local pool=$memory/most
	mraid -q create "$pool" --drives 8 --size 1G --chunk-size 4k 2>/dev/null
	head -c 64M "$memory/data" | mraid -q -p "$pool" import v -
	make_versions "$pool" v 65535 1
	timed most.create mraid -p "$pool" snapshot create v@last
	timed most.status mraid -p "$pool" status
	timed most.list mraid -p "$pool" snapshot list
	timed most.export mraid -p "$pool" export v@s0 /dev/null
	timed most.check mraid -p "$pool" check
	timed most.delete mraid -p "$pool" volume delete v --snapshots
	echo "The most snapshots, 65,536, of 4,096 stripes"
	for job in create status list export check delete; do
		figure "$job, seconds" "$(median "most.$job")"
		figure "$job, peak MiB" "$(peak_mib "most.$job")"
	done
}

bench_snapshots() {
	make_data "$memory/data" 1024
	daily_versions
	echo "1,000 snapshots of a volume of 1 GiB, on tmpfs"
	compare_with_plain "$memory" 1
	echo "1,000 snapshots of a volume of 20 GiB, on disk"
	compare_with_plain "$disk" 20
	most_snapshots
}
