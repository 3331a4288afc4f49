#!/usr/bin/env bats
# backup and restore.

load helpers
load pool
load archives

setup() {
	common_setup
	make_pool
}

# Makes another pool, of another geometry, the current one.
other_pool() {
	make_pool "${1:-other}" --drives 4 --size 32M --layout 3+1 --spares 0 --chunk-size 16k
}

store() {
	mraid -q import "$1" "$1.bin"
}

# Every place that a hole can be.
store_shapes() {
	store_random dense 700001
	sparse_file middle.bin 9000001 0 4000000 8995001
	sparse_file trailing.bin 70000003 100
	sparse_file leading.bin 70005000 70000000
	truncate -s 5000001 hole.bin
	: >empty.bin
	for name in middle trailing leading hole empty; do store $name; done
	shapes=(dense empty hole leading middle trailing)
}

manifest() {
	tar -xOf "$1" mraid/manifest.jsonl | jq -rsc "$2"
}

@test "GNU tar extracts images that equal the volumes, and are sparse" {
	store_shapes
	mraid -q backup saved
	mkdir out
	expect_exit 0 tar -xf saved -C out
	assert_silent
	for name in "${shapes[@]}"; do assert_same_file "out/$name.img" "$name.bin"; done
	(($(du -sk out | cut -f 1) < 4000))
	(($(zstd -dc saved | wc -c) < 4000000))
	zstd -lv saved | grep -q 'Check: XXH64'
}

@test "restore brings it all into a pool of another geometry, also through a pipe" {
	store_shapes
	other_pool
	mraid -p tank backup - | mraid -q restore -
	assert_volumes "${shapes[@]}"
	for name in "${shapes[@]}"; do assert_volume "$name"; done
	assert_equal "$(query '.volumes[] | select(.name == "hole").used_bytes' volume list)" 0
	mraid -q check
}

@test "the manifest's hash is the CRC-64 that xz computes" {
	sparse_file v.bin 3000001 1000000
	store v
	mraid -q backup saved
	xz -0 --check=crc64 -T1 -c v.bin >v.xz
	assert_equal "$(manifest saved '.[1] | "\(.name) \(.file) \(.size_bytes) \(.crc64)"')" \
		"v v.img 3000001 $(xz --robot -lvv v.xz | awk '$1 == "block" { print $11 }')"
}

@test "a thin volume of 100 TiB costs only its data" {
	observe -q volume create vast 100T --lss 7
	random_file data 5000
	mraid -q write vast data --offset 60T
	mraid -q backup saved
	(($(size_of saved) < 20000))
	other_pool
	mraid -q restore saved
	assert_equal "$(query '.volumes[0] | [.size_bytes, .lss]' volume list)" "[$((100 << 40)),7]"
	mraid export vast - --offset 60T --length 5000 | cmp - data
}

@test "names come back exactly, in any locale" {
	local long names name
	long=$(printf 'n%.0s' {1..255})
	# The same word, composed and decomposed.
	# shellcheck disable=SC2016 # It must stay text.
	names=($'caf\xc3\xa9' $'cafe\xcc\x81' .. 'a "b" $c\d' mraid "${long:4}" "${long:3}" "$long")
	for name in "${names[@]}"; do printf %s "$name" | mraid -q import "$name" -; done
	LC_ALL=C mraid -q backup saved
	other_pool
	LC_ALL=C mraid -q restore saved
	mkdir out
	LC_ALL=C.UTF-8 tar -xf saved -C out
	for name in "${names[@]}"; do
		assert_equal "$(mraid export "$name" -)" "$name"
		assert_equal "$(<"out/$(NAME=$name manifest saved '.[] | select(.name == env.NAME).file')")" "$name"
	done
}

@test "a flipped bit or a cut makes restore refuse, and nothing appears" {
	local offset
	store_random a 300k
	store_random b 300k
	mraid -q backup saved
	other_pool
	for offset in 0 4 5 100 200000 500000 -100 -49 -47 -43 -35 -24 -23 -18 -12 -1; do
		cp saved damaged
		flip_bit damaged $offset $((offset == 4 ? 4 : 0))
		expect_exit 1 mraid restore damaged
		assert_stderr_has damaged
		head -c $offset saved >damaged
		expect_exit 1 mraid restore damaged
	done
	assert_volumes
	assert_equal "$(query .pool.used_bytes status)" 0
	mraid -q check
}

@test "a backup that was recompressed is still held against its manifest" {
	store_random a 300k
	mraid -q backup saved
	other_pool
	zstd -dc saved >plain.tar
	cp plain.tar damaged.tar
	flip_bit damaged.tar 100000
	expect_exit 1 mraid restore damaged.tar
	assert_stderr_has "volume 'a' does not match its hash"
	cp plain.tar damaged.tar
	tar --delete -f damaged.tar mraid/manifest.jsonl
	expect_exit 1 mraid restore damaged.tar
	assert_stderr_has "manifest.jsonl is missing"
	gzip -c plain.tar | mraid -q restore -
	assert_volume a
}

@test "volumes can be chosen on both sides" {
	for name in a b c; do store_random $name 10k; done
	expect_exit 0 mraid backup saved c a c --json
	assert_json '[.volumes[].name]' '["c","a"]'
	expect_exit 1 mraid backup none a nope
	[[ ! -e none ]]
	other_pool
	expect_exit 1 mraid restore saved a b
	assert_stderr_has "saved has no volume 'b'"
	mraid -q restore saved a
	assert_volumes a
	assert_volume a
}

@test "a name in use refuses all, unless --replace is given" {
	store_random a 600k
	store_random b 600k
	mraid -q backup saved
	mraid -q volume delete a
	random_file new 900k
	mraid -q import b new --replace
	expect_exit 1 mraid restore saved
	assert_stderr_has "--replace"
	cp saved damaged
	flip_bit damaged -1
	expect_exit 1 mraid restore damaged --replace
	assert_volumes b
	assert_volume b new
	mraid -q restore saved --replace
	assert_volume a
	assert_volume b
	mraid -q check
}

@test "--dry-run verifies and lists, and changes nothing" {
	store_random a 100k
	mraid -q backup saved
	other_pool
	expect_exit 0 mraid restore saved --dry-run --json
	assert_json .volumes '[{"name":"a","size_bytes":102400,"replaces":false,"encrypted":false}]'
	flip_bit saved 50000
	expect_exit 1 mraid restore saved --dry-run
	assert_volumes
}

@test "a restore that does not fit, or is killed, leaves nothing" {
	store_random a 1M
	store_random b 24M
	mraid -q backup saved --level 1
	make_pool small --drives 3 --size 16M --layout 1+1 --spares 0
	expect_exit 1 mraid restore saved
	assert_stderr_has full
	assert_volumes
	other_pool
	mkfifo pipe
	in_background mraid restore pipe
	exec 8>pipe
	head -c 8M saved >&8
	kill -KILL $!
	wait $! || true
	exec 8>&-
	assert_volumes
	mraid -q check
}

@test "lost data fails the backup with exit 4, and the earlier file stays" {
	store_random a 600k
	mraid -q backup saved
	cp saved earlier
	corrupt_chunk a 0 0 1 2
	expect_exit 4 mraid backup saved
	assert_stderr_has "--salvage"
	assert_same_file saved earlier
	mraid backup - >partial || true
	other_pool
	expect_exit 1 mraid restore partial
}

@test "a backup is never written over a drive" {
	expect_exit 1 mraid backup tank/d0.img
	assert_stderr_has "will not overwrite"
	assert_health healthy
}

@test "groups and policies come back with their volumes" {
	for name in a b c; do store_random $name 10k; done
	mraid -q group create db a b
	mraid -q group set db owner 'Zoë "Z"'
	mraid -q group set db read-only on
	mraid -q group create spare
	mraid -q policy add everywhere --threshold 2
	mraid -q policy add logs --threshold 5 --volume a --for-host web --range 0+4k --range 8k+1k \
		--per host,range --reset-after 10m
	mraid policy dump >policies
	mraid -q backup saved
	other_pool
	mraid -q restore saved
	assert_equal "$(query '[.groups[] | [.name, .members]]' group list)" '[["db",["other/a","other/b"]],["spare",[]]]'
	mraid group show db | grep -q 'Zoë "Z"'
	expect_exit 1 mraid write a b.bin --offset 0
	assert_equal "$(mraid policy dump | grep -v '^[#;]')" "$(grep -v '^[#;]' policies)"
	other_pool third
	mraid -q restore saved a c
	assert_equal "$(query .groups group list)" "[]"
	assert_equal "$(query '[.policies[].name]' policy list)" '["logs"]'
}

@test "a group or policy that exists refuses all, and --replace merges" {
	store_random a 10k
	mraid -q group create db a
	mraid -q policy add logs --threshold 5 --volume a
	mraid -q backup saved
	other_pool
	store_random own 10k
	mraid -q group create db own
	expect_exit 1 mraid restore saved
	assert_stderr_has "--replace"
	mraid -q group rename db moved
	mraid -q policy add logs --threshold 1
	expect_exit 1 mraid restore saved
	assert_stderr_has "policy 'logs' already exists"
	assert_volumes own
	mraid -q group rename moved db
	mraid -q restore saved --replace
	assert_equal "$(query '.groups[0].members | sort' group list)" '["other/a","other/own"]'
	assert_equal "$(query '[.policies[].threshold]' policy list)" '[5]'
}

@test "--group saves a group that spans pools, whose members may share a name" {
	store_random v 100k
	store_random outside 10k
	mv v.bin first.bin
	other_pool
	store_random v 200k
	mraid -q -p tank -p other group create db tank/v other/v
	mv tank away
	expect_exit 1 mraid backup saved --group db
	mv away tank
	expect_exit 0 mraid -p tank -p other backup saved --group db
	assert_stderr_has "is saved as v-2"
	local renamed=${stderr-}
	other_pool third
	mraid -q restore saved
	assert_volumes v v-2
	assert_equal "$(query '.groups[0].members | sort' group list)" '["third/v","third/v-2"]'
	if [[ $renamed == *other/v* ]]; then set -- v v-2; else set -- v-2 v; fi
	assert_volume "$1" first.bin
	assert_volume "$2" v.bin
}

@test "--replace pushes old content to a clone, syncs a mirror, and gives way to a policy" {
	store_random a 600k
	store_random b 600k
	mraid -q backup saved
	random_file later 600k
	for name in a b; do mraid -q import $name later --replace; done
	observe -q create far --drives 4 --size 32M --layout 2+1
	mraid -q clone push b --to far
	mraid -q mirror pair a --to far --mode sync
	mraid -q mirror sync a
	mraid -q policy add patient --threshold 5
	mv far away
	expect_exit 75 mraid restore saved --replace
	assert_equal "$(query '[.counters[].count]' policy counters)" '[1]'
	assert_volume a later
	assert_volume b later
	mv away far
	mraid -q restore saved --replace
	assert_volume b
	mraid -q clone run
	MRAID_POOL=far assert_volume b later
	MRAID_POOL=far assert_volume a
}

@test "an ordinary tar or zip of images is restored" {
	local archive
	mkdir -p tree/deep
	random_file tree/one.img 100001
	sparse_file tree/deep/two.raw 9000001 4000000
	ln -s one.img tree/link
	tar -cf a.tar tree
	tar -Sczf a.tgz tree
	tar --format=pax -ScJf a.txz tree
	tar -Scjf a.tbz tree
	zip -qry a.zip tree
	for archive in a.*; do
		expect_exit 0 mraid restore "$archive"
		assert_stderr_has "tree/link is left out"
		assert_volumes one two.raw
		assert_volume one tree/one.img
		assert_volume two.raw tree/deep/two.raw
		printf 'volume delete %s\n' one two.raw | mraid -q shell
	done
	from_pipe a.zip mraid -q restore - one
	assert_volumes one
}

@test "entry names never become host paths" {
	mkdir -p inner/deeper outside
	echo data >file
	tar -cPf odd.tar --transform 's|^file|../../escaped|' file
	tar -rPf odd.tar --transform "s|^file|$PWD/outside/absolute|" file
	find . -path ./tank -prune -o -print | sort >../before
	(cd inner/deeper && mraid -q restore ../../odd.tar)
	assert_equal "$(find . -path ./tank -prune -o -print | sort)" "$(<../before)"
	assert_volumes absolute escaped
}

@test "names that clash or cannot be a volume's are refused, and a path picks one" {
	mkdir x y
	echo x >x/disk.img
	echo y >y/disk.img
	echo z >$'bell\a'
	tar -cf both.tar x y
	expect_exit 1 mraid restore both.tar
	assert_stderr_has "two volumes named 'disk'"
	tar -cf bell.tar x $'bell\a'
	expect_exit 1 mraid restore bell.tar
	assert_stderr_has "'bell\\x07' cannot be the name"
	assert_volumes
	mraid -q restore both.tar y/disk.img
	assert_volume disk y/disk.img
}

@test "an ordinary archive that is cut or damaged is refused, even between entries" {
	random_file a 1024
	random_file b 1024
	tar -cf whole.tar a b
	for length in 1000 1536 1600 3072; do
		head -c $length whole.tar >damaged
		expect_exit 1 mraid restore damaged
		assert_stderr_has "is damaged"
	done
	cp whole.tar damaged
	dd if=/dev/zero of=damaged bs=512 seek=3 count=1 conv=notrunc status=none
	expect_exit 1 mraid restore damaged
	gzip -c whole.tar >damaged
	flip_bit damaged -8
	expect_exit 1 mraid restore damaged
	zip -q0X damaged.zip a b
	flip_bit damaged.zip $((30 + 1 + 1024))
	expect_exit 1 mraid restore damaged.zip
	expect_exit 1 from_pipe damaged.zip mraid restore -
	assert_volumes
}

@test "an image that starts with zeros is not taken for an empty archive" {
	sparse_file disk.img 100000 2048
	head -c 10240 /dev/zero >zeros.img
	echo text >text.img
	for file in *.img; do
		expect_exit 1 mraid restore "$file"
		assert_stderr_has "mraid import"
	done
}

@test "hundreds of volumes are restored in one commit" {
	mkdir many
	for name in {1..300}; do echo "$name" >"many/$name"; done
	tar -cf many.tar many
	make_pool fine --drives 4 --size 32M --layout 2+1 --chunk-size 4k
	mraid -q restore many.tar
	mraid -q backup saved
	other_pool
	mraid -q restore saved
	assert_equal "$(query '.volumes | length' volume list)" 300
	assert_equal "$(query .changed_commit volume show 1)" "$(query .changed_commit volume show 300)"
	assert_volume 300 many/300
}

@test "a pool whose name is not UTF-8 is backed up and restored" {
	other_pool $'p\xff'
	store_random odd 10K
	expect_exit 0 mraid backup saved --json
	assert_equal "$(tar --zstd -xOf saved mraid/manifest.jsonl | jq -r '.pool // empty')" 'p\xff'
	use_pool tank
	expect_exit 0 mraid restore saved
	assert_volume odd
}
