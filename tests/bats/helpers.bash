# shellcheck shell=bash
# Shared by every bats file: `load helpers`.
#
# Each test starts in an empty directory of its own, where `mraid` is the binary under test: $MRAID,
# else $BUILD/mraid. A file with its own setup or teardown calls common_setup or common_teardown.

bats_require_minimum_version 1.5.0

# Set by bats' `run`.
declare -g status output stderr

REPO=$(realpath "$BATS_TEST_DIRNAME/../..")
MRAID=$(cd "$REPO" && realpath -m "${MRAID:-${BUILD:-build}/mraid}")
export REPO MRAID

common_setup() {
	[[ -x $MRAID ]] || fail "$MRAID is not built: run make"
	unset MRAID_POOL NO_COLOR
	mkdir "$BATS_TEST_TMPDIR/bin" "$BATS_TEST_TMPDIR/work"
	ln -s "$MRAID" "$BATS_TEST_TMPDIR/bin/mraid"
	PATH=$BATS_TEST_TMPDIR/bin:$PATH:/usr/sbin:/sbin
	cd "$BATS_TEST_TMPDIR/work" || return
	background_pids=()
	undo_commands=()
}

# bats keeps its directories until the whole file has run, and drive images are large.
common_teardown() {
	local pid command
	for pid in "${background_pids[@]}"; do
		if jobs -p | grep -qx "$pid"; then kill -KILL "$pid" 2>/dev/null || true; fi
		wait "$pid" 2>/dev/null || true
	done
	cd / || return
	for command in "${undo_commands[@]}"; do eval "$command" || true; done
	rm -rf "$BATS_TEST_TMPDIR/work"
}

# observe ARGUMENT...: mraid, to set a test up or look at its result. Under a sanitizer most time goes
# into starting these, so $MRAID_OBSERVER may name a plain build for them.
observe() {
	"${MRAID_OBSERVER:-mraid}" "$@"
}

# faked OFFSET ARGUMENT...: mraid, with a date that is wrong by OFFSET, such as +10y.
faked() {
	# If ASan's allocator reads the clock, libfaketime allocates from within it, and both hang.
	ASAN_OPTIONS=${ASAN_OPTIONS-}:verify_asan_link_order=0:allocator_release_to_os_interval_ms=-1 \
		NO_FAKE_STAT=1 FAKETIME_DONT_FAKE_MONOTONIC=1 faketime -f "$1" mraid "${@:2}"
}

# in_share ONE_IN NUMBER: whether to try that case of a sweep. The seed chooses, and a long run tries all.
in_share() {
	((${MRAID_LONG:-0} || ${MRAID_THOROUGH:-0} || ($2 + ${MRAID_SEED:-1}) % $1 == 0))
}

# compiled NAME [CC OPTION...]: the path of what tests/bats/NAME.c gives, which all suites of a run share.
compiled() {
	local result=${MRAID_FIXTURES:-$BATS_RUN_TMPDIR}/$1
	if [[ ! -e $result ]]; then
		cc -D_GNU_SOURCE -o "$result.$BASHPID" "$REPO/tests/bats/$1.c" "${@:2}" || return
		mv "$result.$BASHPID" "$result"
	fi
	echo "$result"
}

setup() {
	common_setup
}

teardown() {
	common_teardown
}

fail() {
	printf '%s\n' "$@" >&2
	return 1
}

fail_with_last_run() {
	fail "$1" "command: ${last_command-}" "status: ${status-}" "stdout: ${output-}" "stderr: ${stderr-}"
}

# expect_exit STATUS COMMAND...: runs it, and leaves $output, $lines and $stderr to look at.
expect_exit() {
	local expected=$1
	shift
	last_command=$*
	run --separate-stderr "$@"
	((status == expected)) || fail_with_last_run "expected exit status $expected"
}

# in_background COMMAND...: sets $!. The test's end kills it if it still runs.
in_background() {
	"$@" 3>&- &
	background_pids+=("$!")
}

# at_teardown COMMAND...: the latest runs first, once background jobs have ended.
at_teardown() {
	undo_commands=("$(printf '%q ' "$@")" "${undo_commands[@]}")
}

# on_terminal LINE: runs a shell command line with a pseudo-terminal for all its streams.
on_terminal() {
	TERM=xterm script --quiet --return --command "$1" /dev/null </dev/null
}

# wait_until COMMAND...: repeats it for up to 20 seconds.
wait_until() {
	local deadline=$((SECONDS + 20))
	until "$@"; do
		((SECONDS < deadline)) || fail "gave up waiting for: $*" || return
		sleep 0.02
	done
}

assert_equal() {
	[[ $1 == "$2" ]] || fail "expected: $2" "     got: $1"
}

assert_output() {
	[[ $output == "$1" ]] || fail_with_last_run "expected on stdout: $1"
}

assert_output_has() {
	[[ $output == *"$1"* ]] || fail_with_last_run "stdout lacks: $1"
}

assert_output_lacks() {
	[[ $output != *"$1"* ]] || fail_with_last_run "stdout should not have: $1"
}

assert_stderr_has() {
	[[ $stderr == *"$1"* ]] || fail_with_last_run "stderr lacks: $1"
}

assert_silent() {
	[[ -z $output$stderr ]] || fail_with_last_run "expected no output"
}

# assert_json FILTER [VALUE]: stdout is exactly one object, for which jq gives VALUE (default: true).
assert_json() {
	local actual
	actual=$(jq -src "if length == 1 and (.[0] | type) == \"object\" then .[0] | ($1)
		else error(\"stdout is not one JSON object\") end" <<<"$output") ||
		fail_with_last_run "jq cannot give $1" || return
	[[ $actual == "${2-true}" ]] || fail_with_last_run "$1 is $actual, not ${2-true}"
}

assert_same_file() {
	cmp "$1" "$2" >&2 || fail "$1 and $2 differ"
}
