#!/usr/bin/env bats
# Pools and a backup that an earlier build wrote: they read as they did, and can be written.

load helpers
load pool

open_fixture() {
	tar -xf "$REPO/fixtures/$1.tar.zst"
	use_pool tank
}

# text WORD BYTES: what the fixtures' volumes hold. It owes nothing to mraid or to fixtures/make.
text() {
	seq -f "$1 %g" 0 $(($2 / 512)) | xargs -d '\n' printf '%-511s\n' >text.tmp
	head -c "$2" text.tmp
}

expect_content() {
	text notes 100001 >notes.bin
	{ text head 16384 && head -c $((4 * 1024 * 1024 - 32768)) /dev/zero && text tail 16384; } >sparse.bin
	truncate -s 1M 'blank é.bin'
}

assert_content() {
	assert_volume notes
	assert_volume sparse
	assert_volume 'blank é'
}

assert_query() {
	local expected=$1
	shift
	assert_equal "$(query "$@")" "$expected"
}

assert_takes_writes() {
	store_random new 300k
	printf more | mraid -q write notes - --offset 50000
	printf more | dd of=notes.bin bs=1 seek=50000 conv=notrunc status=none
	expect_exit 0 mraid scrub --json
	assert_json '[.complete, .repaired_chunks, .lost]' '[true,0,[]]'
	assert_consistent
	assert_volume new
	assert_content
}

assert_group_and_policy() {
	assert_query '["ok",["tank/notes","tank/sparse"],{"owner":"accounts"}]' \
		'[.state, (.members | sort), .keys]' group show work
	assert_query '[["patient",5,"notes"]]' '[.policies[] | [.name, .threshold, .volume]]' policy list
}

setup() {
	common_setup
	expect_content
}

@test "the frozen fixtures have not changed" {
	cd "$REPO/fixtures"
	sha256sum --check --strict <<-END
		28e88aa3ed55621a244d86feb405cf2ed35ed11b523ae80dbec1b45624985370  healthy.tar.zst
		f407d1cd535db66734d30542eb56273a4787719d6314eb2ad40140dc8e991991  wide.tar.zst
		e9251dbddcfadc554b96ee958452951db6062466562fac2be9e70862948c69da  sites.tar.zst
		67d3083298ef5ed54ad33014640acfdadc5a9f1c190a370f314bae87cd7e74ef  backup.tar.zst
	END
}

@test "the script refuses to replace a frozen fixture, before it makes any other" {
	local name
	for name in healthy wide sites backup; do
		echo kept >"$name.tar.zst"
		expect_exit 1 "$REPO/fixtures/make" --output . worn "$name"
		assert_stderr_has "$name.tar.zst is frozen"
		assert_equal "$(<"$name.tar.zst")" kept
	done
	[[ ! -e worn.tar.zst ]]
}

@test "the script still makes a pool, with no path of this host in it" {
	"$REPO/fixtures/make" --output . sites
	tar -xf sites.tar.zst
	use_pool tank
	assert_group_and_policy
	expect_exit 1 grep -rlaE '/(tank|vault)' tank vault --exclude peers
	assert_equal "$(cat tank/peers vault/peers)" $'../vault\n../tank'
}

@test "healthy: volumes, settings, history and counters read as they were written" {
	open_fixture healthy
	assert_health healthy 2
	assert_json '.pool | [.name, .layout, .chunk_bytes, .extent_bytes]' '["tank","4+2",4096,1048576]'
	assert_json '[.drives[].ios]' '[125,73,55,55,18,18,18,18]'
	assert_json '[.drives[] | .soft_errors + .hard_errors + .extents_retired] | add' 0
	assert_query '[["blank é",0,1048576,0],["notes",0,100001,114688],["sparse",7,4194304,32768]]' \
		'[.volumes[] | [.name, .lss, .size_bytes, .used_bytes]] | sort' volume list
	assert_query '["pool","volume","volume","volume","setting","scrub"]' '[.events[].kind]' history
	assert_query 'imported, with 97.7 KiB: notes' '.events[1].message' history
	assert_equal "$(mraid get wear.min-errors)" 2
	assert_content
}

@test "healthy: its parity stands in for any two neighbouring drives" {
	local first
	open_fixture healthy
	for first in 0 1 2 3 4 5 6 7; do
		hide_drives "d$first" "d$(((first + 1) % 8))"
		assert_volume notes
		restore_drives
	done
}

@test "healthy: it assembles from its drives alone, and takes writes" {
	open_fixture healthy
	mkdir found
	mv tank/*.img found
	rm -r tank
	mraid assemble tank found/*.img
	assert_takes_writes
}

@test "wide: all six parity chunks stand in for data, in every column" {
	local first members
	open_fixture wide
	text wide 262144 >wide.bin
	assert_health healthy 6
	mapfile -t members < <(query '.chunks[].extent | split(":")[0]' map wide --offset 0)
	assert_equal "${#members[@]}" 38
	for first in 0 6 12 18 24 26; do
		hide_drives "${members[@]:first:6}"
		assert_volume wide
		restore_drives
	done
	expect_exit 0 mraid scrub --json
	assert_json .repaired_chunks 0
}

@test "degraded: it reads, remembers the loss, rebuilds and takes writes" {
	open_fixture degraded
	text later 20000 >later.bin
	assert_health degraded 1
	assert_json '[.drives[].state | select(. != "up")]' '["down"]'
	assert_query 1 '[.events[] | select(.message | contains("up -> down"))] | length' history
	assert_content
	expect_exit 0 mraid rebuild
	assert_health healthy 2
	assert_takes_writes
	assert_volume later
}

@test "worn: the retired extent stays retired, and the counts go on from where they were" {
	local worn='[.extents[] | select(.soft_errors > 0) | [.state, .soft_errors]] | sort'
	open_fixture worn
	assert_health healthy 2
	assert_query '[["retired",2],["used",1]]' "$worn" map --extents
	assert_query "$(query '.extents[] | select(.state == "retired").name' map --extents)" \
		'.events[] | select(.kind == "extent-retired").extent' history
	assert_content
	corrupt_chunk notes 0
	expect_exit 0 mraid scrub
	assert_query '[["retired",2],["retired",2]]' "$worn" map --extents
	assert_takes_writes
}

@test "sites: the group, its mirror, the pairs, the policy and the clone are there" {
	open_fixture sites
	assert_group_and_policy
	assert_query '[["work",true,["vault/notes","vault/sparse"]]]' \
		'[.groups[] | [.name, .is_mirror, (.members | sort)]]' -p vault group list
	assert_query '[["notes","R1","behind",16384],["sparse","R1","synced",0]]' \
		'[.pairs[] | [.volume, .role, .state, .lag_bytes]] | sort' mirror list
	assert_query '[["notes","copying",16384]]' '[.clones[] | [.volume, .state, .copied_bytes]]' clone list
	MRAID_POOL=vault assert_volume notes
	MRAID_POOL=vault assert_volume sparse
}

@test "sites: the sync and the clone go on from where they were" {
	open_fixture sites
	cp notes.bin notes-before.bin
	printf changed | dd of=notes.bin conv=notrunc status=none
	assert_query 16384 .sent_bytes mirror sync
	assert_takes_writes
	expect_exit 0 mraid clone run
	expect_exit 0 mraid mirror sync
	use_pool vault
	assert_volume notes
	assert_volume notes-before
	expect_exit 0 mraid mirror failover --group work
	assert_consistent
}

@test "backup: it restores into another layout, and tar extracts it" {
	local name
	make_pool tank --drives 3 --size 16M
	expect_exit 0 mraid restore "$REPO/fixtures/backup.tar.zst"
	assert_content
	assert_group_and_policy
	tar -xf "$REPO/fixtures/backup.tar.zst"
	for name in notes sparse 'blank é'; do assert_same_file "$name.img" "$name.bin"; done
}
