#!/usr/bin/env bats
# A kill at any point of a copy, a drain or a rebalance leaves the pool whole.

load helpers
load pool
load drives

setup() {
	common_setup
	[[ -r /proc/self/io ]] || skip "this kernel does not count the writes of a process"
	make_pool tank --drives 5 --size 16M --layout 2+2 --spares 0 --chunk-size 256k
	store_random v 6M
}

restore_pool() {
	rm -r tank
	cp -r --sparse=always start tank
}

assert_whole() {
	observe -q --read-only check
	assert_equal "$(query .pool.can_lose status)" 2
	observe -q --read-only scrub >findings
	assert_equal "$(<findings)" ""
	assert_survives v "d$(($1 % 5))" "d$((($1 + 1 + $1 / 5 % 2) % 5))"
}

# kill_throughout STEP VERIFY COMMAND...: kills it ever later, and has it finish after each kill.
kill_throughout() {
	local step=$1 verify=$2 kills=0 result=137
	shift 2
	# Slow drives give the kill time to land where it is aimed.
	for name in $(drives_where true); do observe -q inject add "$name" delay --delay 2ms; done
	cp -r --sparse=always tank start
	while ((result == 137)); do
		restore_pool
		kill_after $((++kills * step)) mraid -q "$@" && result=0 || result=$?
		observe -q inject clear
		assert_whole "$kills"
		"$verify" || mraid -q "$@"
		"$verify"
		observe -q check
	done
	assert_equal "$result" 0
	((kills > 3))
	assert_survives_any_two v
}

is_retired() {
	[[ $(extent_key "$extent" state) == retired ]]
}

is_gone() {
	[[ $(drive_key d1 state) == gone ]]
}

is_replaced() {
	is_gone && [[ $(drives_where '.state == "up" and .extents_used > 0') == "d0 d2 d3 d4 d5" ]]
}

is_even() {
	[[ $(query '[.drives[].extents_used] | max - min <= 1' drive list) == true ]]
}

@test "a copy of data" {
	extent=$(chunk_of v 0 extent)
	kill_throughout 5 is_retired copy-extent "$extent" --retire
}

@test "a copy of metadata" {
	extent=$(members metadata | awk 'NR == 1 { print $3 }')
	kill_throughout 7 is_retired copy-extent "$extent" --retire
}

@test "a drain" {
	kill_throughout 9 is_gone drive remove d1
}

@test "a replacement" {
	truncate -s 16M tank/d5.img
	kill_throughout 11 is_replaced drive replace d1 tank/d5.img
}

@test "a rebalance" {
	mraid -q drive add --size 16M
	kill_throughout 7 is_even rebalance
}

@test "an interrupted replacement goes on with the same command line" {
	in_background mraid drive replace d1 --size 16M --rate 64k 2>log
	local pid=$! result=0
	wait_until eval 'mraid drive show d1 | grep -q leaving'
	kill -INT "$pid"
	wait "$pid" || result=$?
	assert_equal "$result" 1
	grep -q "Run it again" log
	assert_whole 0
	mraid -q drive replace d1 --size 16M
	is_replaced
	[[ ! -e tank/d6.img ]]
}
