#!/usr/bin/env bats
# ls and extract, on disk images that other tools have made, and on damaged ones.

load helpers
load pool
load folders

setup() {
	common_setup
	make_pool tank --drives 8 --size 64M
	mkdir -p src/a/b outside
	echo top >src/top
	echo inner >src/a/b/inner
}

# make_image FILE [MKE2FS OPTION...]: of src.
make_image() {
	mke2fs -q -F -d src "${@:2}" "$1" "${size:-8M}" >/dev/null
}

# store_plain DEBUGFS-COMMAND...: volume v, from an image with no checksums, after those changes.
store_plain() {
	make_image v.img -t ext4 -b 4096 -O ^metadata_csum,^has_journal
	printf '%s\n' "$@" | debugfs -w -f - v.img >/dev/null 2>&1
	mraid import v v.img --replace
}

# rename_raw FROM TO: changes those bytes of volume v, as no filesystem would.
rename_raw() {
	printf '%b' "$2" | dd of=v.img bs=1 seek="$(grep -abo "$1" v.img | cut -d : -f 1)" conv=notrunc status=none
	mraid import v v.img --replace
}

# make_disk SFDISK-LINE...: disk.img, with a filesystem in each Linux partition that names it.
make_disk() {
	local number start
	rm -f disk.img
	truncate -s 24M disk.img
	printf '%s\n' "$@" | sfdisk -q disk.img
	while read -r number start; do
		echo "$number" >src/top
		size=2M make_image disk.img -t ext2 -E "offset=$((start * 512)),nodiscard"
	done < <(sfdisk -J disk.img | jq -r '.partitiontable.partitions[] |
		select(.type == "83" or (.type | startswith("0FC63DAF"))) | "\(.node | ltrimstr("disk.img")) \(.start)"')
	mraid import disk disk.img --replace
}

# assert_partition NUMBER [OPTION...]
assert_partition() {
	rm -rf out
	mraid extract disk out top "${@:2}" && assert_equal "$(<out/top)" "$1"
}

@test "every kind of ext filesystem gives its files" {
	seq 1500 | (cd src/a && xargs touch)
	random_file src/large 5000001
	random_file src/tiny 100
	overwrite src/far 70000000 3000
	ln -s "$(printf %80s .)" src/long
	ln -s top src/short
	for options in '-t ext2 -b 1024 -I 128' '-t ext3 -b 2048' '-t ext4' '-t ext4 -O inline_data' \
		'-t ext4 -O bigalloc -C 16384' '-t ext4 -b 65536' '-t ext4 -O meta_bg,^resize_inode,^64bit,mmp'; do
		# shellcheck disable=SC2086 # A list of options.
		size=48M make_image v.img -N 2000 $options 2>/dev/null
		[[ $options == *mmp ]] || e2fsck -fyD v.img >/dev/null 2>&1 || (($? == 1))
		mraid import v v.img --replace
		rm -rf out v.img
		mraid extract v out
		diff -r --no-dereference --exclude lost+found src out
	done
}

@test "blocks that were allocated and never written read as zeros" {
	random_file src/junk 1M
	: >src/file
	store_plain 'rm junk' 'fallocate file 0 99' 'sif file size 409600'
	mraid extract v out file
	assert_same_file out/file <(head -c 409600 /dev/zero)
}

@test "ls shows a folder or one file, and no name can steer a terminal" {
	ln -s a/b src/link
	mkfifo src/pipe
	touch src/$'\e[2J\xff' src/007
	chmod 2750 src/a
	store_plain
	expect_exit 0 mraid ls v --json
	assert_json '[.entries[] | [.name, .type]][1:]' \
		'[["007","file"],["a","folder"],["link","link"],["lost+found","folder"],["pipe","other"],["top","file"]]'
	expect_exit 0 mraid ls v
	assert_output_has 'link -> a/b'
	assert_output_has 'drwxr-s---'
	assert_output_has '\x1b[2J\xff'
	expect_exit 0 mraid ls v /a//./b/inner --json
	assert_json '.entries | map([.name, .size_bytes])' '[["inner",6]]'
	expect_exit 1 mraid ls v a/none
	assert_stderr_has "there is no a/none in 'v'"
	expect_exit 1 mraid ls v link/inner
	assert_stderr_has "symbolic link"
	for bytes in 0 1500 1M; do
		store_random "r$bytes" "$bytes"
		expect_exit 1 mraid ls "r$bytes"
		assert_stderr_has "holds no ext2, ext3 or ext4"
	done
}

@test "a path lands below the folder, with nothing that was not asked for" {
	touch src/a/other src/a/b/other
	store_plain
	expect_exit 0 mraid extract v out a/b/inner --dry-run
	expect_exit 1 mraid extract v out top none
	expect_exit 2 mraid extract v out a/../top
	[[ ! -e out ]]
	mraid extract v out /a/b/inner top ./top
	assert_equal "$(cd out && find . -type f | sort | xargs)" './a/b/inner ./top'
	mraid extract v out2 a/b/inner a/b/
	assert_equal "$(cd out2 && find . -type f | sort | xargs)" './a/b/inner ./a/b/other'
}

@test "--rate holds an extract back" {
	random_file src/large 1M
	store_plain
	started=${EPOCHREALTIME/./}
	mraid extract v out --rate 4M
	((${EPOCHREALTIME/./} - started >= 250000))
}

@test "one file is fetched without reading the others" {
	need_strace
	random_file src/large 30M
	size=64M store_plain
	strace -f -o trace -e trace=pread64,preadv,preadv2 mraid extract v out a/b/inner
	bytes=$(awk '/= [0-9]+$/ { sum += $NF } END { print sum }' trace)
	((bytes > 0 && bytes < 3 << 20))
}

@test "primary, logical and GPT partitions are found, in a snapshot too" {
	make_disk 'label: dos' ,3M,7 ,3M ,,5 ,3M ,3M,82 ,3M
	expect_exit 1 mraid ls disk
	assert_stderr_has "2 (3 MiB), 5 (3 MiB), 7 (3 MiB)"
	for number in 2 5 7; do assert_partition "$number" --partition "$number"; done
	for number in 1 3 6 9; do expect_exit 1 mraid ls disk --partition "$number"; done
	mraid snapshot create disk@dos

	make_disk 'label: gpt' ,3M,U ,3M
	assert_partition 2
	mraid extract disk@dos old top --partition 7
	assert_equal "$(<old/top)" 7
	overwrite disk.img 1024 200
	mraid import disk disk.img --replace
	assert_partition 2
	store_plain
	expect_exit 1 mraid ls v --partition 1
}

@test "a GPT with sectors of 4 KiB is found" {
	truncate -s 16M disk.img
	printf '%s\n' g n '' 256 +4M w | fdisk -b 4096 disk.img >/dev/null
	size=2M make_image disk.img -t ext2 -E offset=1048576,nodiscard
	mraid import disk disk.img
	assert_partition top
}

@test "logical partitions that lead round in a circle are each taken once" {
	make_disk 'label: dos' ,,5 ,3M
	printf '\0\0\0\0\5\0\0\0\0\0\0\0\0\10\0\0' | dd of=disk.img bs=1 seek=$((2048 * 512 + 462)) conv=notrunc status=none
	mraid import disk disk.img --replace
	assert_partition 5
}

@test "a journal that was not replayed is warned of, and so is a filesystem left unclean" {
	make_image v.img -t ext4
	mraid import v v.img
	expect_exit 0 mraid extract v quiet --quiet
	assert_silent
	debugfs -w -R 'feature needs_recovery' v.img >/dev/null
	mraid import v v.img --replace
	expect_exit 0 mraid ls v
	assert_stderr_has "journal that was not replayed"
	expect_exit 0 mraid extract v out
	assert_stderr_has "journal that was not replayed"
	store_plain 'ssv state 0'
	expect_exit 0 mraid ls v
	assert_stderr_has "not unmounted cleanly"
}

@test "nothing is overwritten unless that is allowed, and then not through a link" {
	store_plain
	echo mine | tee outside/{soft,hard}
	mkdir out
	ln -s ../outside out/a
	ln -s ../outside/soft out/top
	expect_exit 1 mraid extract v out
	assert_stderr_has "--allow overwrite"
	assert_equal "$(echo out/*)" "out/a out/top"
	mraid extract v out --allow overwrite
	[[ ! -L out/a && ! -L out/top ]]
	ln -f outside/hard out/top
	mraid extract v out --force
	diff -r --exclude lost+found src out
	assert_equal "$(cat outside/* | xargs) $(echo outside/*)" "mine mine outside/hard outside/soft"

	rm out/top && mkdir out/top && touch out/top/precious
	expect_exit 1 mraid extract v out --force
	assert_stderr_has "top: a folder is in its place"
	[[ -e out/top/precious ]]
}

@test "the pool's own files are never overwritten" {
	echo junk | tee src/d0.img src/drives
	store_plain
	expect_exit 1 mraid extract v tank --force --json
	assert_json '[.skipped[].path]' '["d0.img","drives"]'
	assert_health healthy 2
}

@test "names with slashes or NUL in them write nothing outside" {
	echo bad | tee src/UUUUUUUUUUUx src/NNNNNN src/a/DDDDD
	store_plain
	rename_raw UUUUUUUUUUU ../outside/
	rename_raw NNNNNN '..\0NNN'
	rename_raw DDDDD /dddd
	expect_exit 1 mraid extract v out --force --json
	assert_json '[.skipped[].path]' '["..","../outside/x","a//dddd"]'
	assert_equal "$(ls -A outside)$(<out/top)" top
	expect_exit 1 mraid ls v
	assert_output_has top
}

@test "a link and a folder of one name write nothing through the link" {
	ln -s "$PWD/outside" src/TWICEa
	mkdir src/TWICEb
	echo bad >src/TWICEb/file
	for order in 'TWICEb TWICEa' 'TWICEa TWICEb'; do
		store_plain
		# shellcheck disable=SC2086 # Two words.
		rename_raw $order
		expect_exit 1 mraid extract v out --force
		assert_stderr_has "used twice"
		assert_equal "$(ls -A outside)" ""
	done
}

@test "a folder that contains itself ends the walk there" {
	store_plain 'link /a /a/b/loop' 'link / /a/root'
	expect_exit 1 mraid extract v out --json
	assert_json '[.skipped[].path]' '["a/b/loop","a/root"]'
	assert_same_file src/a/b/inner out/a/b/inner
}

@test "a damaged file is left out, and its neighbours are not" {
	random_file src/bad 100000
	ln -s target src/link
	for harm in 'sif bad block[5] 99999999' 'sif bad block[0] 0' 'sif bad block[1] 0x00070004' 'clri bad' \
		'sif bad size 0x7000000000000000' 'sif bad flags 0x80800' 'sif link size 5000'; do
		store_plain "$harm"
		rm -rf out
		expect_exit 1 mraid extract v out --json
		assert_json .skipped_count 1
		[[ ! -e out/$(jq -r '.skipped[0].path' <<<"$output") && -z $(find out -name '.mraid*') ]]
		assert_same_file src/top out/top
	done
}

@test "an image that was cut short invents nothing" {
	random_file src/large 4M
	store_plain
	head -c 3M v.img | mraid import cut -
	expect_exit 1 mraid extract cut out large
	assert_stderr_has "past the end"
	[[ ! -e out/large ]]
}

@test "an access list that ends within an entry is not restored" {
	store_plain "ea_set top system.posix_aXl_access $(printf 'A%.0s' {1..7})"
	rename_raw posix_aXl posix_acl
	rename_raw AAAAAAA '\1\0\0\0\2\0\7'
	expect_exit 0 mraid extract v out --json
	assert_json .without_attributes 1
}

@test "random damage to an image ends in an answer, and writes nothing outside" {
	local round
	seq 200 | (cd src/a && xargs touch)
	overwrite src/sparse 9000000 5000
	RANDOM=${MRAID_SEED:-1}
	size=1M make_image 0.img -t ext4 -b 1024 -N 256 -O ^metadata_csum,^has_journal,^resize_inode,inline_data
	size=1M make_image 1.img -t ext2 -b 1024 -N 256 -O ^resize_inode
	for ((round = 0; round < (${MRAID_LONG:-0} ? 100 : 10); round++)); do
		cp $((round % 2)).img v.img
		for _ in {1..12}; do
			printf '%b' "\\$(printf %o $((RANDOM % 256)))" |
				dd of=v.img bs=1 seek=$((1024 + RANDOM * 3 % (1 << (RANDOM % 11 + 7)))) conv=notrunc status=none
		done
		mraid -q import v v.img --replace
		run timeout 20 mraid extract v outside/in
		((status <= 1)) || fail "round $round: status $status" "$output"
		chmod -R u+rwX outside
		rm -rf outside/in
		assert_equal "$(ls -A outside)" ""
	done
}

@test "without the right to give files away, a program loses its set-id bits" {
	((EUID == 0)) || skip "this takes root"
	store_plain 'sif top uid 1234' 'sif top mode 0106755'
	expect_exit 0 setpriv --bounding-set=-chown mraid extract v out --json
	assert_json .without_owner 1
	assert_equal "$(stat -c %a out/top)" 755
}

@test "a full target ends the command, and leaves no part of a file" {
	random_file src/large 2M
	store_plain
	mkdir out
	mount -t tmpfs -o size=1M none out 2>/dev/null || skip "cannot mount here"
	at_teardown umount "$PWD/out"
	expect_exit 1 mraid extract v out
	assert_stderr_has "out/large: cannot write it: No space left"
	assert_equal "$(ls -A out)" a
}

@test "it overwrites within a folder that it made read-only" {
	mkdir -p sealed/in
	echo text >sealed/in/file
	chmod 555 sealed/in
	at_teardown chmod -R u+w "$PWD"
	mraid import sealed sealed
	expect_exit 0 bound_by_permissions mraid extract sealed unsealed
	expect_exit 0 bound_by_permissions mraid extract sealed unsealed --allow overwrite
	assert_same_tree sealed unsealed
}
