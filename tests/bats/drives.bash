# shellcheck shell=bash
# Looking at drives and extents: `load drives`, after `load pool`. All act on $MRAID_POOL.

# drive_key DRIVE KEY
drive_key() {
	query ".$2" drive show "$1"
}

assert_state() {
	assert_equal "$1 is $(drive_key "$1" state)" "$1 is $2"
}

# drives_where CONDITION: their names, on one line.
drives_where() {
	query "[.drives[] | select($1) | .name] | join(\" \")" drive list
}

# extent_key EXTENT KEY
extent_key() {
	query ".extents[] | select(.name == \"$1\") | .$2" map --extents
}

# members [KIND]: "RAID-EXTENT POSITION DRIVE-EXTENT" for every member, by default of data.
members() {
	query ".raid_extents[] | select(.kind == \"${1:-data}\") | .id as \$id |
		.members | to_entries[] | \"\(\$id) \(.key) \(.value)\"" map
}

# extent_sum EXTENT: a checksum of its bytes in the image, for extents of 1 MiB.
extent_sum() {
	dd if="$MRAID_POOL/${1%:*}.img" bs=1M count=1 iflag=skip_bytes status=none \
		skip="$(extent_key "$1" offset_bytes)" | cksum
}

assert_history_has() {
	[[ $(observe history) == *"$1"* ]] || fail "the history lacks: $1" "$(mraid history)"
}

# assert_survives VOLUME DRIVE...: it reads right through a directory that lacks those drives.
assert_survives() {
	local volume=$1 name
	shift
	rm -rf view && mkdir view
	ln -s "$MRAID_POOL"/*.img view/
	if [[ -f $MRAID_POOL/drives ]]; then cp "$MRAID_POOL/drives" view/; fi
	for name; do
		rm -f "view/$name.img"
		if [[ -f view/drives ]]; then sed -i "\|/${name#d}.sock|d" view/drives; fi
	done
	MRAID_POOL=$PWD/view assert_volume "$volume" 2>view.log ||
		fail "$volume does not survive the loss of $*" "$(cat view.log)"
}

# assert_survives_any_two VOLUME
assert_survives_any_two() {
	local names first second
	read -ra names < <(drives_where '.state != "gone"')
	for ((first = 0; first < ${#names[@]}; first++)); do
		for ((second = first + 1; second < ${#names[@]}; second++)); do
			assert_survives "$1" "${names[first]}" "${names[second]}" || return
		done
	done
}

# hold_writer SIZE: starts an import of w.bin as w, in process $writer, which stops after 4 MiB
# until the file `go` exists.
# shellcheck disable=SC2034 # The tests read $writer.
hold_writer() {
	random_file w.bin "$1"
	mkfifo pipe
	in_background mraid -q import w pipe 2>writer.log
	writer=$!
	in_background bash -c '{ head -c 4M; touch held; until [[ -e go ]]; do sleep 0.02; done; cat; } <w.bin >pipe'
	wait_until test -e held
}

# nightly: the job that the first release gave to cron, whatever each part of it exits with.
nightly() {
	mraid -q scrub --percent 8 --time-limit 3h || true
	mraid -q copy-extent --worn || true
	mraid -q drive evaluate || true
	mraid -q mirror sync || true
}

# rot_extents DRIVE: spoils the first chunk of each of its data extents.
rot_extents() {
	local extent
	for extent in $(members data | grep -o " $1:.*"); do
		overwrite "$MRAID_POOL/$1.img" "$(extent_key "$extent" offset_bytes)" 512
	done
}

# next_command: the first that `status` advises, without "mraid -p POOL".
next_command() {
	query '[.advice[].command // empty][0] // "" | sub("^mraid -p [^ ]* "; "")' status
}

assert_attention() {
	assert_equal "needs attention: $(query .pool.needs_attention status)" "needs attention: $1"
}

# kill_after WRITES COMMAND...: returns 137 if it got as far as that many write calls.
kill_after() {
	local limit=$1 pid key count
	shift
	"$@" 3>&- &
	pid=$!
	# In a subshell, the loop is free of the traps with which bats follows every command.
	(
		trap - DEBUG
		while { read -r _ && read -r _ && read -r _ && read -r key count; } <"/proc/$pid/io"; do
			[[ $key == syscw: ]] && ((count >= limit)) && kill -KILL "$pid" && break
		done
	) 2>/dev/null || true
	wait "$pid" 2>/dev/null
}
