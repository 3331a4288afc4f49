# shellcheck shell=bash
# Pools on nbdkit servers: one bad drive, and a rebuild spread over many.
declare -g rounds memory

# remote_pool POOL DRIVES SIZE [CREATE OPTION...]: the images are POOL-0, POOL-1 and so on.
remote_pool() {
	local pool=$1 count=$2 size=$3 i uris=()
	shift 3
	for ((i = 0; i < count; i++)); do
		truncate -s "$size" "$pool-$i"
		serve_image "$pool-$i"
		uris+=("$(uri_of "$pool-$i")")
	done
	mraid -q create "$pool" "$@" "${uris[@]}"
}

# serve_all POOL FIRST END [NBDKIT ARGUMENT...]
serve_all() {
	local pool=$1 i=$2 end=$3
	shift 3
	for (( ; i < end; i++)); do serve_image "$pool-$i" "$@"; done
}

timed_export() {
	timed "$1" mraid -p "$memory/pool" export v "$memory/out"
	cmp "$memory/data" "$memory/out"
	rm "$memory/out"
}

round_with_fault() {
	local fault=$1 pool=$memory/pool
	remote_pool "$pool" 8 256M
	mraid -q -p "$pool" import v "$memory/data"
	timed_export stall.healthy
	stop_servers
	serve_all "$pool" 1 8
	if [[ $fault == delay ]]; then
		serve_image "$pool-0" --filter=delay rdelay=2
	else
		rm -f "$memory/control"
		serve_image "$pool-0" --filter=pause pause-control="$memory/control"
		wait_for_socket "$memory/control"
		printf p | socat - "UNIX-CONNECT:$memory/control" >/dev/null
	fi
	timed_export "stall.$fault.first"
	timed_export "stall.$fault.next"
	stop_servers
	rm -r "$pool"*
}

wait_for_socket() {
	until [[ -S $1 ]]; do sleep 0.01; done
}

bench_stall() {
	local round fault healthy
	make_data "$memory/data" 512
	for ((round = 0; round < rounds; round++)); do
		round_with_fault delay
		round_with_fault pause
	done
	healthy=$(median stall.healthy)
	echo "Seconds to export 512 MiB from 8 NBD drives, open and exit included"
	figure "all healthy" "$healthy"
	for fault in delay pause; do
		verdict "one drive with a $fault" "$(median "stall.$fault.first")" '<=' "$(calc "1.25 * $healthy + 1.2")"
		verdict "the next command" "$(median "stall.$fault.next")" '<=' "$(calc "1.25 * $healthy + 0.3")"
	done
}

bench_spread() {
	local round pool=$memory/pool rate_mib=10 used job
	make_data "$memory/data" 2200
	for ((round = 0; round < rounds; round++)); do
		remote_pool "$pool" 24 192M --layout 4+2 --spares 1
		stop_servers
		# The filter counts bits, and has one budget for reads and one for writes.
		serve_all "$pool" 0 24 --filter=rate "rate=$((rate_mib * 8))M" burstiness=0.1
		timed spread.import mraid -p "$pool" import v "$memory/data"
		timed_export spread.export
		used=$(mraid -p "$pool" status --json | jq '.drives[0].extents_used')
		stop_servers
		serve_all "$pool" 1 24 --filter=rate "rate=$((rate_mib * 8))M" burstiness=0.1
		timed spread.rebuild mraid -p "$pool" rebuild --json
		record spread.mib "$(calc "$(grep '^[{ ]' "$memory/log" | jq .written_bytes) / 1048576")"
		stop_servers
		rm -r "$pool"*
	done
	echo "Rebuilding a drive with $used used extents, 24 NBD drives at 4+2, each limited to $rate_mib MiB/s"
	verdict "rebuild rate, in units of one drive's rate" \
		"$(calc "$(ratio spread.mib spread.rebuild) / $rate_mib")" '>=' 3.5
	for job in import export; do
		verdict "$job rate, likewise" "$(calc "2200 / $(median "spread.$job") / $rate_mib")" '>=' 12
	done
}
