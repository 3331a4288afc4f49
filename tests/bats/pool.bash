# shellcheck shell=bash
# Making pools and harming them: `load pool`, after `load helpers`. All act on $MRAID_POOL.

# make_pool [DIRECTORY [CREATE OPTION...]]: by default `tank`, 8 images of 32 MiB at 4+2 with a spare.
make_pool() {
	local directory=${1:-tank}
	if (($# > 1)); then shift; else set -- --drives 8 --size 32M; fi
	observe --quiet create "$directory" "$@" || return
	use_pool "$directory"
}

# use_pool DIRECTORY
use_pool() {
	MRAID_POOL=$(realpath -m "$1")
	export MRAID_POOL
}

# noise SIZE: prints random bytes.
noise() {
	"$(compiled noise -O2)" "$1"
}

# random_file FILE SIZE
random_file() {
	noise "$2" >"$1"
}

# store_random VOLUME SIZE: imports random bytes, and keeps them in VOLUME.bin.
store_random() {
	random_file "$1.bin" "$2"
	observe --quiet import "$1" "$1.bin"
}

# assert_volume VOLUME [FILE]: it reads as FILE, by default VOLUME.bin. Nothing is repaired or counted.
assert_volume() {
	rm -f exported.tmp
	observe --quiet --read-only export "$1" exported.tmp || fail "cannot export $1" || return
	assert_same_file exported.tmp "${2:-$1.bin}"
}

# query FILTER COMMAND...: what jq makes of a command's JSON, whatever its exit status.
query() {
	local filter=$1 program=mraid
	shift
	[[ ! " $* " =~ \ (status|map|list|show|history|get|dump|check)\  ]] || program=observe
	{ "$program" --json "$@" || true; } | jq -rc "$filter"
}

# assert_health HEALTH [CAN_LOSE]: also checks the exit status that goes with it.
assert_health() {
	local -A exits=([healthy]=0 [degraded]=3 [damaged]=4)
	expect_exit "${exits[$1]}" mraid status --json || return
	if (($# < 2)); then
		assert_json .pool.health "$1"
	else
		assert_json '.pool | "\(.health), can lose \(.can_lose)"' "$1, can lose $2"
	fi
}

# overwrite FILE OFFSET LENGTH: with random bytes, in place.
overwrite() {
	noise "$3" | dd of="$1" bs=64k seek="$2" oflag=seek_bytes conv=notrunc status=none
}

# chunk_of VOLUME OFFSET KEY [MEMBER]: a key of the chunk that holds the byte, or of that member of its row.
chunk_of() {
	observe --json map "$1" --offset "$2" | jq -er ".chunks[${4:-.chunk_index}].$3"
}

# corrupt_chunk VOLUME OFFSET [MEMBER...]: spoils the chunk that holds the byte, or those members of its row.
corrupt_chunk() {
	local row member location offset
	row=$(observe --json map "$1" --offset "$2") || return
	shift 2
	for member in "${@:-.chunk_index}"; do
		read -r offset location < <(jq -r ".chunks[$member] | \"\(.offset_bytes) \(.location)\"" <<<"$row")
		[[ -f $location ]] || fail "no image holds member $member of: $row" || return
		overwrite "$location" "$offset" 512
	done
}

# hide_drives NAME...: takes images out of the pool directory.
hide_drives() {
	local name
	mkdir -p "$MRAID_POOL.hidden"
	for name; do mv "$MRAID_POOL/$name.img" "$MRAID_POOL.hidden/" || return; done
}

# restore_drives: puts all of them back.
restore_drives() {
	mv "$MRAID_POOL.hidden"/*.img "$MRAID_POOL/"
}

# assert_consistent: `check` finds nothing wrong with the metadata, whatever the pool's health.
assert_consistent() {
	assert_equal "$(query .consistent check)" true
}

# fingerprint: changes when any image does.
fingerprint() {
	cat "$MRAID_POOL"/*.img | cksum
}

# make_ext4 FILE: 24 MiB, with real files in it.
make_ext4() {
	mkdir "$1.files"
	cp -r "$REPO/lib" "$1.files"
	random_file "$1.files/noise" 8M
	truncate -s 24M "$1"
	mkfs.ext4 -q -L photos -d "$1.files" "$1"
}

# attach_loop FILE [LOSETUP OPTION...]: sets $loop, or skips the test.
attach_loop() {
	loop=$(losetup --find --show "$@" 2>/dev/null) || skip "loop devices cannot be set up"
	at_teardown losetup --detach "$loop"
}

# without_privilege COMMAND...: file permissions hold for it, even under root.
without_privilege() {
	if ((EUID == 0)); then setpriv --bounding-set=-dac_override "$@"; else "$@"; fi
}

# start_stuck_import ARGUMENT...: an import that has read 6 MiB, and waits for more on $feed. Sets $writer.
start_stuck_import() {
	rm -f feed.fifo
	mkfifo feed.fifo
	# A shell starts background jobs with SIGINT ignored.
	in_background env --default-signal=INT mraid import "$@" feed.fifo >writer.out 2>writer.err
	writer=$!
	exec {feed}>feed.fifo
	noise 6M | tee fed.bin >&"$feed"
}

# end_stuck_import STATUS: closes its input, and checks how it exits.
end_stuck_import() {
	local exit_status=0
	exec {feed}>&-
	wait "$writer" || exit_status=$?
	((exit_status == $1)) || fail "the import exited with $exit_status, not $1" "$(<writer.err)"
}

# fill_pool FILE: stores starts of FILE, as volumes named fill-N-BYTES, until not one stripe fits.
fill_pool() {
	local stripe bytes count=0
	# shellcheck disable=SC2016 # The variable is for jq.
	read -r stripe bytes < <(query '.pool | (.chunk_bytes * (.layout | split("+")[0] | tonumber)) as $stripe |
		"\($stripe) \((.capacity_bytes - .used_bytes) * 0.97 / $stripe | floor * $stripe)"' status)
	while ((bytes >= stripe)); do
		count=$((count + 1))
		if head -c "$bytes" "$1" | observe --json import "fill-$count-$bytes" - >fill.json 2>/dev/null; then
			((count > 1)) || bytes=$(((bytes / stripe / 32 + 1) * stripe))
		else
			assert_equal "$(jq -r .error.kind fill.json)" pool-full || return
			bytes=$((bytes / stripe / 2))
			bytes=$((bytes * stripe))
		fi
	done
}

# text_file FILE SIZE: bytes that compress to about half, and repeat nowhere.
text_file() {
	noise "$2" | tr '\000-\377' "$(printf 'a-p%.0s' {1..16})" >"$1"
}

# volume_key VOLUME KEY
volume_key() {
	query ".volumes[] | select(.name == \"$1\").$2" volume list
}

# assert_sound: nothing is wrong with the metadata or with any chunk.
assert_sound() {
	assert_equal "$(query .consistent check)" true || return
	expect_exit 0 mraid scrub --json || return
	assert_json '[.complete, .repaired_chunks, .lost]' '[true,0,[]]'
}
