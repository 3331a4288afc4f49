# shellcheck shell=bash
# Trees of files, and the volumes made of them: `load folders`, after `load pool`.

# make_files FOLDER COUNT: about that many files, from empty to 3 MiB.
make_files() {
	local share size
	while read -r share size; do
		mkdir -p "$1/of $size/in"
		noise $((($2 * share / 1000 + 1) * size)) | split -d -a 5 -b "$size" - "$1/of $size/in/"
	done <<-END
		300 97
		300 4096
		300 9001
		95 70001
		4 400000
		1 3145729
	END
	: >"$1/empty"
}

# describe FOLDER: all that is kept of each file but its bytes, and which names are one file.
describe() (
	cd "$1" || return
	export LC_ALL=C
	find . \( -type d -printf '%p %y %m %U %G %T@\0' \) -o -printf '%p %y %m %U %G %T@ %s %n %l\0' | sort -z | tr '\0' '\n'
	find . ! -type d -links +1 -printf '%p\t%i\0' | sort -z | tr '\0\n' '\n?' |
		awk -F '\t' '!($NF in first) { first[$NF] = $1 } { print $1 " is " first[$NF] }'
	find . \( -type b -o -type c \) -exec stat -c '%n %t:%T' {} + | sort
	find . -print0 | sort -z | xargs -0 getfattr --no-dereference --dump --match - --encoding hex
)

# assert_same_tree EXPECTED ACTUAL. diff cannot compare special files, so they are named *.special.
assert_same_tree() {
	diff -r --no-dereference --exclude '*.special' "$1" "$2" >&2 || fail "$1 and $2 differ" || return
	diff -a <(describe "$1") <(describe "$2") >&2 || fail "the metadata of $1 and $2 differ"
}

# assert_extracts VOLUME FOLDER
assert_extracts() {
	rm -rf extracted.tmp
	observe --quiet extract "$1" extracted.tmp || fail "cannot extract $1" || return
	assert_same_tree "$2" extracted.tmp
}

# assert_fsck VOLUME: e2fsck has nothing to ask. It exits with 0 after some questions.
assert_fsck() {
	local report
	rm -f fsck.tmp
	observe --quiet export "$1" fsck.tmp || return
	if ! report=$(e2fsck -fn fsck.tmp 2>&1) || [[ $report == *'? no'* ]]; then fail "$report"; fi
}

# assert_stored VOLUME FOLDER
assert_stored() {
	assert_fsck "$1" && assert_extracts "$1" "$2"
}

# update STATUS VOLUME FOLDER [OPTION...]: leaves its JSON in $output.
update() {
	expect_exit "$1" mraid --json import "${@:2}" --replace
}

# assert_counts ADDED CHANGED MOVED REMOVED: of the latest update.
assert_counts() {
	assert_json '"\(.added) \(.changed) \(.moved) \(.removed)"' "$*"
}

# offset_of VOLUME PATH: of the file's first byte in a volume with blocks of 4 KiB.
offset_of() {
	observe --quiet export "$1" offset.tmp || return
	echo $(($(debugfs -R "bmap \"$2\" 0" offset.tmp 2>/dev/null) * 4096))
	rm offset.tmp
}

# bound_by_permissions COMMAND...: even root may then not read what it has no permission to.
bound_by_permissions() {
	if ((EUID == 0)); then setpriv --bounding-set=-dac_override,-dac_read_search "$@"; else "$@"; fi
}

# with_reads FILE INJECTION COMMAND...: strace meddles with the reads of that file.
with_reads() {
	strace -f -o trace -P "$(realpath "$1")" -e trace=pread64 -e "inject=pread64:$2" "${@:3}"
}

need_strace() {
	strace -o trace true 2>/dev/null || skip "strace does not work here"
}

need_user_attributes() {
	touch probe
	setfattr -n user.probe probe 2>/dev/null || skip "this filesystem has no extended attributes"
}
