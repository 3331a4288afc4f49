# shellcheck shell=bash
# Making and harming disk images: `load images`, after `load pool`.

# needs PROGRAM...
needs() {
	local program
	for program; do command -v "$program" >/dev/null || skip "$program is not installed"; done
}

# make_disk FILE: 12 MiB, with noise at both ends, text that compresses, and holes between.
make_disk() {
	text_file "$1" 1500K
	truncate -s 12M "$1"
	overwrite "$1" $((5 * 1024 * 1024 + 512)) 300K
	overwrite "$1" $((11 * 1024 * 1024)) 1M
}

# convert RAW IMAGE FORMAT [QEMU-IMG OPTION...]
convert() {
	qemu-img convert -f raw -O "${3/%vhd/vpc}" "${@:4}" "$1" "$2"
}

# acquire RAW NAME [EWFACQUIRE OPTION...]: makes NAME.E01, and any further segments.
acquire() {
	ewfacquire -q -u -t "$2" "${@:3}" "$1" >acquire.log 2>&1 || fail "$(<acquire.log)"
}

# put FILE OFFSET BYTES: BYTES is a format of printf, such as '\x00\xff'.
put() {
	# shellcheck disable=SC2059 # It is meant as one.
	printf "$3" | dd of="$1" bs=64k seek="$2" oflag=seek_bytes conv=notrunc status=none
}

# number_at FILE OFFSET BYTES little|big
number_at() {
	od -An -j "$2" -N "$3" -t "u$3" --endian="$4" "$1" | tr -d ' '
}

# copy_within FILE FROM TO LENGTH
copy_within() {
	dd if="$1" of="$1" bs=1 skip="$2" seek="$3" count="$4" conv=notrunc status=none
}

# zero FILE OFFSET LENGTH
zero() {
	head -c "$3" /dev/zero | dd of="$1" bs=64k seek="$2" oflag=seek_bytes conv=notrunc status=none
}

# assert_refused TEXT FILE [OPTION...]: the import fails, says TEXT, and leaves no volume.
assert_refused() {
	expect_exit 1 mraid import refused "${@:2}" || return
	assert_stderr_has "$1" || return
	assert_equal "$(query '[.volumes[] | select(.name == "refused")]' volume list)" '[]'
}

# assert_imports RAW FILE [OPTION...]: the import says nothing amiss, and the volume equals RAW.
assert_imports() {
	observe --quiet volume delete disk 2>/dev/null || true
	expect_exit 0 mraid --quiet import disk "${@:2}" || return
	assert_silent || return
	assert_volume disk "$1"
}

# assert_gaps LIST: those that the last run printed as JSON, as [[offset,length],...].
assert_gaps() {
	assert_json '[.gaps[] | [.offset_bytes, .length_bytes]]' "$1"
}

# with_bad_sectors FILE ERRNO 'FIRST END'... -- COMMAND...: reads of those bytes of the file fail.
with_bad_sectors() {
	local file=$1 number
	number=$(perl -MErrno -e "print Errno::$2")
	shift 2
	: >faults
	while [[ $1 != -- ]]; do
		echo "read $number $1" >>faults
		shift
	done
	ASAN_OPTIONS=${ASAN_OPTIONS-}:verify_asan_link_order=0 BAD_DISK=$PWD/$file \
		BAD_DISK_FAULTS=$PWD/faults LD_PRELOAD=$(compiled bad_disk -shared -fPIC) "${@:2}"
}

# without_library SONAME COMMAND...: the loader finds an empty file in its place.
without_library() {
	mkdir -p "without-$1"
	: >"without-$1/$1"
	LD_LIBRARY_PATH=$PWD/without-$1 "${@:2}"
}

# offer NBDKIT-ARGUMENT...: serves it at $offered, and sets $offerer.
offer() {
	rm -f offer.sock offer.pid
	in_background nbdkit --foreground --exit-with-parent --readonly --threads 1 \
		--unix "$PWD/offer.sock" --pidfile offer.pid "$@" 2>>offer.log
	offerer=$!
	offered="nbd+unix:///?socket=offer.sock"
	export offerer offered
	wait_until test -s offer.pid
}
