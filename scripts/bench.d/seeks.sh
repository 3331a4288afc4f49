# shellcheck shell=bash
# Spinning disks, by a model: 10 ms for a request that starts over 4 MiB from the last, and 150 MB/s.
declare -g memory disk

seek_data_mib=3072

# Reads "DRIVE OFFSET LENGTH" in the order of arrival. Prints the busiest drive's share of
# transfer in its time, and that time in seconds.
charge_seeks() {
	awk '
		{
			distance = $2 - arm[$1]
			seeking[$1] += distance > 4194304 || distance < -4194304 ? 0.010 : 0
			moving[$1] += $3 / 150e6
			arm[$1] = $2 + $3
		}
		END {
			for (drive in moving)
				if (moving[drive] + seeking[drive] > most) {
					most = moving[drive] + seeking[drive]
					share = moving[drive] / most
				}
			print share, most
		}'
}

requests_of_nbdkit() {
	awk '
		function value(field,    digits, sum, i) {
			digits = substr(field, index(field, "x") + 1)
			for (i = 1; i <= length(digits); i++)
				sum = 16 * sum + index("0123456789abcdef", substr(digits, i, 1)) - 1
			return sum
		}
		$4 == "Read" || $4 == "Write" { printf "%s %.0f %.0f\n", FILENAME, value($6), value($7) }' "$@"
}

# With raw arguments, strace shows a read's offset as it starts. Descriptors stand for the drives.
requests_of_strace() {
	local line
	sed -nE 's/^[0-9]+ +p(read|write)64\((0x[0-9a-f]+), [^,]*, (0x[0-9a-f]+), (0x[0-9a-f]+|0)[ )].*/\2 \4 \3/p' "$1" |
		while read -ra line; do printf '%d %d %d\n' "${line[@]}"; done
}

# charged NAME ARGUMENT...: runs mraid, and records NAME's share, and the model's seconds.
charged() {
	local name=$1 share seconds
	shift
	if [[ $seek_kind == nbd ]]; then
		truncate -s 0 "$memory"/pool-*.log
		timed "$name.run" mraid -p "$seek_pool" "$@"
		read -r share seconds < <(requests_of_nbdkit "$memory"/pool-*.log | charge_seeks)
	else
		timed "$name.run" strace -f --seccomp-bpf -o "$memory/trace" -e trace=pread64,pwrite64 \
			-e raw=pread64,pwrite64 mraid -p "$seek_pool" "$@"
		read -r share seconds < <(requests_of_strace "$memory/trace" | charge_seeks)
	fi
	record "$name" "$share"
	record "$name.model" "$seconds"
	record seeks.all.kib "$(sorted "$name.run.kib" | tail -n 1)"
}

# seek_pool_of KIND DRIVES
seek_pool_of() {
	local i uris=() options=(--layout 4+2 --spares 1 --extent-size 64M)
	stop_servers
	rm -rf "$memory"/pool* "$disk/pool"
	seek_kind=$1
	seek_pool=$disk/pool
	if [[ $1 == local ]]; then
		mraid -q create "$seek_pool" --drives "$2" --size 4G "${options[@]}" 2>/dev/null
		return
	fi
	seek_pool=$memory/pool
	for ((i = 0; i < $2; i++)); do
		truncate -s 4G "$seek_pool-$i"
		start_server "$seek_pool-$i.sock" nbdkit -f --exit-with-parent --threads 1 -U "$seek_pool-$i.sock" \
			--filter=log file "$seek_pool-$i" logfile="$seek_pool-$i.log" logappend=true
		uris+=("$(uri_of "$seek_pool-$i")")
	done
	mraid -q create "$seek_pool" "${options[@]}" "${uris[@]}"
}

# charged_export NAME [FILE]: which it must equal.
charged_export() {
	charged "$1" export v "$memory/out"
	[[ ! ${2-} ]] || cmp "$2" "$memory/out"
	rm "$memory/out"
}

# Leaves three of every four MiB of the volume a hole.
thin_out() {
	local i
	cp "$memory/data" "$memory/out"
	for ((i = 0; i < seek_data_mib; i += 4)); do fallocate -p -o "${i}M" -l 3M "$memory/out"; done
	mraid -q -p "$seek_pool" import v "$memory/out" --replace
	rm "$memory/out"
}

seek_round() {
	local name=seeks.$1.$2
	seek_pool_of "$1" "$2"
	mraid -q -p "$seek_pool" set undo.keep off
	charged "$name.import" import v "$memory/data"
	charged_export "$name.export" "$memory/data"
	charged "$name.scrub" scrub
	charged "$name.reshape" reshape 3+2
	thin_out
	charged "$name.compact" compact
	grep -q '^Moved' "$memory/log"

	seek_pool_of "$1" "$2"
	mraid -q -p "$seek_pool" import v "$memory/data"
	mraid -q -p "$seek_pool" drive kill d1 2>/dev/null
	charged "$name.rebuild" rebuild

	seek_pool_of "$1" "$2"
	mraid -q -p "$seek_pool" import v "$memory/text" --compress zstd:1
	charged_export "$name.compressed" "$memory/text"

	seek_pool_of "$1" "$2"
	mraid -q -p "$seek_pool" import v "$memory/data"
	make_versions "$seek_pool" v 12 1024 plain
	charged_export "$name.overwritten"
}

# The same jobs on drives that really wait. Their time should be what the model says, or not far off.
seek_in_time() {
	local i job name=seeks.waiting.$1
	seek_pool_of nbd "$1"
	for ((i = 0; i < $1; i++)); do mraid -q -p "$seek_pool" inject add "d$i" seek >/dev/null; done
	charged "$name.import" import v "$memory/data"
	charged_export "$name.export" "$memory/data"
	charged "$name.scrub" scrub
	mraid -q -p "$seek_pool" drive kill d1 2>/dev/null
	charged "$name.rebuild" rebuild
	echo "$1 drives that wait for each seek and transfer"
	for job in import export scrub rebuild; do
		verdict "$job: share of the busiest drive's time in transfer" "$(median "$name.$job")" '>=' 0.8
		figure "  seconds" "$(median "$name.$job.run")"
		figure "  seconds of the busiest drive, by the model" "$(median "$name.$job.model")"
	done
	verdict "stalls in the history" \
		"$(mraid -p "$seek_pool" history --json | jq '[.events[] | select(.message | test("stall"))] | length')" '<=' 0
}

# The model counts requests, and hardly varies, so it takes one round.
bench_seeks() {
	local kind drives job
	make_data "$memory/data" "$seek_data_mib"
	make_text "$memory/text" "$seek_data_mib"
	for kind in ${SEEK_KINDS:-nbd local waiting}; do
		for drives in ${SEEK_DRIVES:-8 14}; do
			if [[ $kind == waiting ]]; then
				seek_in_time "$drives"
				continue
			fi
			seek_round "$kind" "$drives"
			echo "$drives $kind drives at 4+2: share of the busiest drive's time in transfer, by the model"
			for job in import export scrub rebuild compact reshape compressed; do
				verdict "${job/compressed/export, compressed}" "$(median "seeks.$kind.$drives.$job")" '>=' 0.8
			done
			verdict "export, overwritten at random" "$(median "seeks.$kind.$drives.overwritten")" '>=' 0.6
		done
	done
	verdict "peak MiB of any of these" "$(peak_mib seeks.all)" '<' 128
	stop_servers
	rm -rf "$memory"/pool* "$disk/pool" "$memory/text"
}
