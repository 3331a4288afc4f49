#!/usr/bin/env bats
# Importing a folder, and updating it. extract.bats has disk images, and the safety of extract.

load helpers
load pool
load server
load folders

# Set by the helpers.
declare -g job server

setup() {
	common_setup
	make_pool tank --drives 8 --size 64M
	mkdir src
}

@test "names, times, modes, links, special files and holes all come back" {
	mkdir -p src/a/b src/void src/sticky
	for name in $'line\nbreak' $'\xff\xfe' $'\e[31m' ' ' -rf '*' é $'e\xcc\x81' "$(printf 'n%.0s' {1..255})"; do
		echo "$name" >"src/$name"
	done
	for size in 0 1 4095 4096 4097 262145; do random_file "src/a/$size" "$size"; done
	for length in 1 59 60 4095; do ln -s "$(printf "%${length}s" | tr ' ' t)" "src/link$length"; done
	ln src/a/4097 src/a/b/second
	ln src/a/4097 src/third
	ln -P src/link60 src/a/linked-link
	mkfifo src/pipe.special
	truncate -s 70M src/hole src/holes
	overwrite src/holes 40000000 5000
	chmod 4751 src/a/1
	chmod 1777 src/sticky
	touch -d '1931-02-03 04:05:06.123456789' src/a/0
	touch -d '2300-01-01 00:00:00.000000001' src/a/4095
	touch -h -d @1.5 src/link1
	if ((EUID == 0)); then chown -h 100000:4000000000 src/a/4096 src/link59 src/void; fi
	mknod src/small.special c 1 3 && mknod src/large.special b 300 70000 || true

	expect_exit 0 mraid import v src
	assert_output_has "as v, and stored"
	assert_stored v src
	(($(stat -c %b extracted.tmp/holes) <= 32 && $(stat -c %b extracted.tmp/hole) == 0))
	assert_equal "$(debugfs -R 'cat a/b/second' fsck.tmp 2>/dev/null | cksum)" "$(cksum <src/third)"
	assert_consistent
}

@test "extended attributes and access lists come back, and one that is too large is listed" {
	need_user_attributes
	touch src/file src/large
	mkdir src/shared
	setfattr -n user.empty src/file
	setfattr -n user.binary -v 0x00ff00 src/file
	setfattr -n user.long -v "$(printf 'v%.0s' {1..3000})" src/file
	setfattr -n user.top -v yes src
	setfacl -m u:1234:rw,g:77:r src/file
	setfacl -d -m u:1234:rwx src/shared
	ln -s file src/link
	((EUID != 0)) || setfattr -h -n trusted.note -v link src/link
	mraid import v src
	assert_stored v src

	setfattr -x user.long src/file
	setfattr -n user.top -v no src
	update 0 v src
	assert_stored v src

	setfattr -n user.large -v "$(printf 'v%.0s' {1..5000})" src/large 2>/dev/null || return 0
	for _ in 1 2; do
		update 1 v src
		assert_json '.skipped[] | .path + ": " + .reason | test("^large: .*user.large")'
	done
	assert_fsck v
}

@test "a folder comes back with M drives gone, and one more file stores little" {
	local count=$((${MRAID_FULL_SIZE:-0} ? 20000 : 1000))
	make_pool large --drives 8 --size 512M
	make_files src "$count"
	mraid import v src
	mraid snapshot create v@before
	cp -a src before
	echo small >"src/of 97/in/00000a"
	update 0 v src
	assert_counts 1 0 0 0
	assert_json .read_bytes 6
	assert_json '.written_bytes < 4 * 1024 * 1024'
	echo "# one more file in $count stored $(jq .written_bytes <<<"$output") bytes" >&3
	hide_drives d1 d4
	assert_stored v src
	assert_extracts v@before before
}

# any TYPE SEED: the path of a random file or folder in src.
any() {
	find src -type "$1" | awk -v seed="$2" 'BEGIN { srand(seed) } rand() * NR < 1 { path = $0 } END { print path }'
}

# change_something: one random change to src.
change_something() {
	local file folder seed=$RANDOM
	file=$(any f "$seed") folder=$(any d $((seed + 1)))
	local new=$folder/new$RANDOM$RANDOM
	case $((RANDOM % 14)) in
	0 | 1) random_file "$new" $((RANDOM * RANDOM % (1 << (RANDOM % 21)))) ;;
	2) rm "$file" ;;
	3) overwrite "$file" $((RANDOM * 16)) $((RANDOM + 1)) ;;
	4) truncate -s $((RANDOM * 8)) "$file" ;;
	5) mv "$file" "$new" ;;
	6) ln "$file" "$new" ;;
	7) cp "$file" "$new" && mv "$new" "$file" ;;
	8) rm "$file" && mkdir "$file" && echo inner >"$file/inner" ;;
	9) ln -s "$(printf "%$((RANDOM % 120 + 1))s" .)" "$new" ;;
	10) chmod $((RANDOM % 2 + 6))$((RANDOM % 8))4 "$file" && { setfattr -n user.a -v "$(seq $((RANDOM % 300)))" "$file" || true; } ;;
	11) [[ $folder == src ]] || mv "$folder" "src/moved$RANDOM$RANDOM" ;;
	12) (($(find "$folder" | wc -l) > 8)) || { rm -r "$folder" && echo was a folder >"$folder"; } ;;
	13) ln -f "$file" "$(any f $((seed + 2)))" 2>/dev/null || true ;;
	esac
}

@test "after each random update the volume passes e2fsck, and equals the folder" {
	local round rounds=$((${MRAID_FULL_SIZE:-0} ? 200 : 12))
	make_pool large --drives 8 --size 1G
	make_files src $((${MRAID_FULL_SIZE:-0} ? 20000 : 30))
	mraid import v src
	RANDOM=${MRAID_SEED:-1}
	for ((round = 1; round <= rounds; round++)); do
		for _ in 1 2 3 4 5 6; do change_something; done
		mraid -q import v src --replace
		assert_fsck v
		((${MRAID_FULL_SIZE:-0} && round % 40)) || assert_extracts v src
	done
	update 0 v src --reread
	assert_json .way updated
	assert_counts 0 0 0 0
	assert_stored v src
	assert_consistent
}

@test "an update opens only the files that changed, and stores only the parts that did" {
	need_strace
	make_files src 20
	random_file src/large 12M
	mraid import v src
	strace -f -o trace -e trace=openat mraid --json import v src --replace >result
	assert_equal "$(jq -c '[.way, .read_bytes, .written_bytes, .can_undo]' result)" '["updated",0,0,false]'
	assert_equal "$(grep -c '"0000[0-9]"\|"large"' trace)" 0

	touch -r src/large times
	overwrite src/large 5000000 10
	touch -r times src/large
	mv "src/of 3145729" src/renamed
	strace -f -o trace -e trace=openat mraid --json import v src --replace >result
	assert_equal "$(grep -o '"0000[0-9]"\|"large"' trace | xargs)" 'large 00000'
	assert_equal "$(jq -c '[.changed, .moved, .removed, .written_bytes < 2097152]' result)" '[1,1,0,true]'
	assert_stored v src
}

@test "a large file is written once, and removing it frees its space" {
	random_file src/large 20M
	for name in 1 2 3; do ln src/large "src/large$name"; done
	echo stays >src/small
	expect_exit 0 mraid import v src --json
	assert_json '.written_bytes < 22 * 1024 * 1024'
	(($(volume_key v size_bytes) < 1200 << 20))
	rm src/large*
	update 0 v src
	(($(volume_key v used_bytes) < 2 << 20))
	assert_stored v src
}

@test "a file with thousands of holes gets a deep map, and keeps it through an update" {
	head -c 4096 /dev/zero | cat <(noise 4096) - >pair
	for _ in {1..11}; do cat pair pair >pairs && mv pairs pair; done
	dd if=pair of=src/sieve bs=4k conv=sparse status=none
	mraid import v src
	assert_stored v src
	debugfs -R 'ex sieve' fsck.tmp 2>/dev/null | grep -q '^ *2/ *2 '
	overwrite src/sieve 4096 100
	update 0 v src
	assert_stored v src
}

@test "lookalikes that swap places are told apart" {
	mkdir src/a src/b
	echo one >src/a/file
	echo two >src/b/file
	touch -d 2001-01-01 src/*/file
	mraid import v src
	mv src/a src/c && mv src/b src/a && mv src/c src/b
	update 0 v src
	assert_stored v src
}

@test "patterns leave out names, paths and folders" {
	mkdir -p src/cache src/a/cache src/a/build
	touch src/{x.tmp,keep,build,cache/1,a/y.tmp,a/cache/2,a/build/3}
	mraid import v src --exclude '*.tmp' --exclude /cache --exclude build/
	mraid extract v out
	assert_equal "$(cd out && find . -type f | sort | xargs)" './a/cache/2 ./build ./keep'
	update 0 v src --exclude 'a/*/2' --exclude '*.tmp' --exclude ./cache/ --exclude build/
	assert_counts 0 0 0 1
	expect_exit 2 mraid import w src --exclude ''
	expect_exit 2 mraid import w src/keep --exclude x
	expect_exit 2 mraid import w src --decompress
	expect_exit 1 mraid import v src
	assert_stderr_has --replace
}

@test "most files vanishing is refused unless allowed, and can be undone" {
	make_files src 20
	mraid import v src
	mkdir mount-point
	expect_exit 1 mraid import v mount-point --replace
	assert_stderr_has "--allow vanished"
	expect_exit 1 mraid import v mount-point --replace --dry-run
	expect_exit 1 mraid import v "$REPO/scripts" --replace
	assert_extracts v src

	mkdir src/all && mv src/of* src/all
	update 0 v src
	assert_json '.removed' 0
	expect_exit 0 mraid import v mount-point --replace --allow vanished
	assert_stderr_has "waived the guard 'vanished'"
	assert_stored v mount-point
	mraid undo v
	assert_extracts v src
}

@test "a dry run tells what would change, and changes nothing" {
	echo 1 | tee src/changed src/removed src/same src/moved
	expect_exit 0 mraid import v src --dry-run
	assert_output_has "Would import 4 files"
	assert_equal "$(query '.volumes | length' volume list)" 0
	mraid import v src
	echo 22 | tee src/changed src/added
	mv src/moved src/there
	rm src/removed
	before=$(fingerprint)
	update 0 v src --dry-run
	assert_counts 1 1 1 1
	assert_equal "$(fingerprint)" "$before"
	update 0 v src
	assert_counts 1 1 1 1
}

@test "what cannot be read is listed and keeps its old version, and the rest is stored" {
	mkdir src/closed
	echo old | tee src/secret src/closed/inner src/open
	ln src/secret src/twin
	mraid import v src
	rm src/secret
	echo newer | tee src/secret src/closed/inner src/open src/unborn src/twin
	chmod 0 src/secret src/closed src/unborn
	expect_exit 1 bound_by_permissions mraid import v src --replace --dry-run --json
	assert_json '[.skipped[].path]' '["closed","secret","unborn"]'
	expect_exit 1 bound_by_permissions mraid import v src --replace --quiet
	assert_stderr_has "secret: Permission denied; its old version is kept"
	assert_stderr_has "unborn: Permission denied; it is left out"
	mraid extract v out
	assert_equal "$(cat out/{secret,closed/inner,open,twin} | xargs)" "old old newer newer"
	[[ ! -e out/unborn ]]
	assert_fsck v
	chmod 700 src/secret src/closed src/unborn
	update 0 v src
	assert_stored v src
}

@test "a file that fails or shrinks halfway keeps its old version, and leaves nothing behind" {
	need_strace
	random_file src/file 6M
	cp -a src old
	mraid import v src
	used=$(volume_key v used_bytes)
	random_file src/file 6M
	for fault in 'error=EIO Input/output' 'retval=0 changed each time'; do
		expect_exit 1 with_reads src/file "${fault%% *}:when=12+" mraid import v src --replace
		assert_stderr_has "${fault#* }"
		assert_stored v old
		(($(volume_key v used_bytes) <= used + (1 << 19)))
	done
}

@test "a file that changes while it is read is read again" {
	need_strace
	random_file src/file 1M
	in_background with_reads src/file delay_enter=700000:when=3 mraid import v src
	wait_until grep -qsE 'pread64.* = [0-9]+$' trace
	overwrite src/file 0 1M
	wait $!
	assert_stored v src
}

@test "a filesystem that is outgrown is made anew, with the old version of what cannot be read" {
	make_pool large --drives 8 --size 256M
	mkdir src/closed src/many
	random_file src/closed/file 300000
	overwrite src/closed/file 9000000 10
	ln src/closed/file src/closed/twin
	ln -s "$(printf %100s .)" src/closed/link
	setfattr -n user.a -v b src/closed/file || true
	mraid import v src
	mraid snapshot create v@small
	cp -a src/closed kept
	# More than the cache of metadata holds, too.
	seq 110000 | (cd src/many && xargs touch)
	chmod 0 src/closed
	expect_exit 1 bound_by_permissions mraid import v src --replace --json
	chmod 755 src/closed
	assert_json '[.way, .files, .skipped_count]' '["outgrown",110003,1]'
	assert_fsck v
	mraid extract v out closed many/109999
	assert_same_tree kept out/closed
	assert_equal "$(query '.entries | length' ls v@small many)" 0
}

@test "folders that lie too deep are listed, and those above them are stored" {
	mkdir -p "src/$(printf 'd/%.0s' {1..401})"
	expect_exit 1 mraid import v src --json
	assert_json '[.folders, .skipped[0].reason]' '[400,"it lies too many folders deep; it is left out"]'
	expect_exit 0 mraid extract v out --json
	assert_json .folders 400
}

@test "lost+found shows only if the folder has one" {
	touch src/file
	mraid import v src
	assert_equal "$(query '[.entries[].name]' ls v)" '["file"]'
	mkdir src/lost+found
	update 0 v src
	assert_stored v src
	rmdir src/lost+found
	update 0 v src
	assert_stored v src
}

@test "the pool's own drives are left out of a folder that holds them" {
	make_pool src/pool
	echo note >src/pool/note
	ln src/pool/d0.img src/other-name
	expect_exit 0 mraid import v src
	assert_stderr_has "the pool's own drives"
	assert_equal "$(query '[.entries[].name]' ls v)$(query '[.entries[].name]' ls v pool)" '["pool"]["note"]'
}

@test "files vanishing is refused also where the old ones cannot be counted" {
	make_files src 20
	random_file src/large 20M
	mkdir mount-point
	echo "not mounted" >mount-point/README
	mraid import v src
	printf XXXXXXXX | mraid write v - --offset 1080
	expect_exit 1 mraid import v mount-point --replace
	assert_stderr_has "--allow vanished"
	corrupt_chunk v 0 0 1 2
	expect_exit 1 mraid import v mount-point --replace
	assert_stderr_has "--allow vanished"
	update 0 v src
	assert_json .way damaged
	assert_stored v src
}

@test "a folder replaces a volume that held none, but an empty one does not" {
	store_random v 3M
	expect_exit 1 mraid import v src --replace
	assert_stderr_has "--allow vanished"
	echo file >src/file
	update 0 v src
	assert_json '[.way, .can_undo]' '["replaced",true]'
	assert_stored v src
	mraid undo v
	assert_volume v
}

@test "bytes that a client changed are put right, although no time has changed" {
	make_files src 20
	random_file src/file 1M
	mraid import v src
	serve v
	io v "write -P 7 $(offset_of v file) 4k"
	stop_server
	update 0 v src
	assert_json '[.way, .changed, .written_bytes < 2097152]' '["compared",1,true]'
	assert_stored v src
	update 0 v src
	assert_json '[.way, .read_bytes]' '["updated",0]'
}

# tamper DEBUGFS-COMMAND...: changes volume v as a client would.
tamper() {
	mraid export v tampered.img
	printf '%s\n' "$@" | debugfs -w -f - tampered.img >/dev/null 2>&1
	mraid import v tampered.img --replace
}

@test "a filesystem that a client changed is used if it is sound, and otherwise made anew" {
	random_file src/a 100000
	random_file src/b 100000
	mraid import v src
	tamper "write $REPO/Makefile extra" 'mkdir more' 'sif more generation 0' 'rm a'
	update 0 v src
	assert_json .way compared
	assert_stored v src

	for harm in "freeb $(($(offset_of v b) / 4096))" 'freei b' 'link a twin' 'unlink a' 'ssv state 0' \
		'feature has_journal' 'clri b' 'link / lost+found/loop'; do
		tamper "$harm"
		random_file src/c 100000
		update 0 v src
		assert_json .way damaged
		assert_stored v src
	done
}

@test "a filesystem that the kernel has mounted and changed is updated in place" {
	make_files src 300
	mraid import v src
	mraid export v mounted.img
	mkdir mnt
	mount -o loop mounted.img mnt 2>/dev/null || skip "cannot mount here"
	at_teardown umount --quiet "$PWD/mnt"
	diff -r --exclude lost+found src mnt
	seq 1000 | (cd mnt && xargs touch)
	rm -r "mnt/of 97" && mkdir "mnt/of 97"
	fallocate -l 1M mnt/empty
	umount mnt
	mraid import v mounted.img --replace
	update 0 v src --allow vanished
	assert_json .way compared
	assert_stored v src
}

@test "lost data is left out of an extract, and a rereading update mends it" {
	random_file src/hit 2M
	random_file src/sound 2M
	mraid import v src
	corrupt_chunk v $(($(offset_of v hit) + 1000000)) 0 1 2
	expect_exit 4 mraid extract v out --json
	assert_json '[.skipped[].path]' '["hit"]'
	assert_equal "$(ls -A out)" sound
	update 0 v src --reread
	assert_json .way damaged
	assert_stored v src

	corrupt_chunk v 0 0 1 2
	expect_exit 4 mraid ls v
	update 0 v src
	assert_stored v src
}

@test "default pools of 2, 3 and 5 drives take folders, also when they are degraded" {
	make_files src 20
	for drives in 2 3 5; do
		make_pool "pool$drives" --drives "$drives" --size 64M
		mraid import v src
		hide_drives d1
		assert_extracts v src
		random_file "src/$drives" 100000
		mraid import v src --replace --allow minority
		assert_stored v src
	done
}

@test "compression and small blocks apply to a folder" {
	text_file src/text 4M
	mraid import v src --compress zstd --block-size 48k
	(($(volume_key v used_bytes) < 3 << 20))
	text_file src/more 100000
	rm src/text
	update 0 v src --compress off
	assert_equal "$(volume_key v stripe_bytes) $(volume_key v compress)" "49152 off"
	assert_stored v src
}

@test "an update that fills the pool changes nothing, and a full pool gives and drops files" {
	make_pool small --drives 3 --size 16M
	random_file src/first 1M
	echo stays >src/second
	mraid import v src
	cp -a src before
	random_file src/large 40M
	update 1 v src
	assert_json .error.kind pool-full
	assert_stored v before
	fill_pool src/large
	assert_extracts v before
	rm src/large src/first
	update 0 v src
	assert_stored v src
	assert_consistent
}

@test "a clone keeps the old files, and a mirror gets the new" {
	make_pool far
	use_pool tank
	make_files src 20
	cp -a src before
	mraid import v src
	mraid mirror pair v --to far --as r --mode sync
	mraid mirror sync
	mraid clone push v --to far --as c
	random_file "src/of 9001/in/00001" 50000
	update 0 v src
	update 0 v src
	assert_json .way updated
	mraid clone run
	use_pool far
	assert_stored c before
	assert_stored r src
	expect_exit 1 mraid import r before --replace
}

@test "a volume that is still being pulled can be read and updated" {
	make_pool far
	make_files src 20
	mraid import v src
	use_pool tank
	mraid clone pull v --from far --as v
	assert_equal "$(query '.entries[0].name' ls v)" empty
	echo more >src/more
	update 0 v src
	assert_counts 1 0 0 0
	mraid clone run
	assert_stored v src
}

@test "beside a server the commands are jobs, with the caller's paths" {
	make_files src 20
	mraid volume create other 1M
	serve --all
	mkdir elsewhere
	(cd elsewhere && mraid import v ../src && mraid extract v made/here)
	assert_same_tree src elsewhere/made/here
	echo more >src/more
	update 0 v src
	assert_json '[.way, .added]' '["updated",1]'
	assert_equal "$(query '.entries[0].size_bytes' ls v more)" 5
	expect_exit 1 mraid extract v elsewhere/made/here
	expect_exit 1 mraid extract v src/more
	assert_stderr_has "Not a directory"
	stay_connected v
	update 75 v src
	assert_stored v src
}

@test "clients go on while a folder is imported, and a cancelled import leaves nothing" {
	need_strace
	random_file src/file 30M
	mraid volume create other 1M
	serve --all
	in_background strace -f -o trace -p "$server" -P "$PWD/src/file" -e trace=pread64 \
		-e inject=pread64:delay_enter=50000 2>strace.err
	wait_until grep -q attached strace.err
	start_job import v src
	io other 'write -P 5 0 64k' flush 'read -P 5 0 64k'
	has_job import
	kill -INT "$job"
	end_job 1
	assert_equal "$(query '[.volumes[].name]' volume list)" '["other"]'
}

@test "an ordinary user stores a folder and gets it back, read-only parts and all" {
	((EUID == 0)) || skip "the other tests show it"
	mkdir src/sealed
	echo text >src/sealed/file
	ln src/sealed/file src/twin
	setfattr -n user.a -v b src/sealed/file || true
	chmod -R a-w src
	# Only root may enter the test's own directory.
	place=$(mktemp -d -p /tmp)
	at_teardown rm -rf "$place"
	cp -a src "$place" && cp "$MRAID" "$place/program" && cd "$place"
	chown -R 65534:65534 .
	as_nobody=(setpriv --reuid 65534 --regid 65534 --clear-groups ./program -p own)
	"${as_nobody[@]:0:7}" create own --drives 3 --size 32M
	"${as_nobody[@]}" import v src
	"${as_nobody[@]}" extract v out
	assert_same_tree src out
}

@test "the shell imports, lists and extracts" {
	echo text >"src/a file"
	expect_exit 0 mraid shell <<-END
		import v src --exclude '*.tmp'
		ls v
		extract v out 'a file'
	END
	assert_output_has "a file"
	assert_same_file "src/a file" "out/a file"
}

@test "a missing libext2fs is named with its package, and nothing else needs it" {
	mkdir lib
	: >lib/libext2fs.so.2
	LD_LIBRARY_PATH=$PWD/lib expect_exit 1 mraid import v src
	assert_stderr_has libext2fs2
	LD_LIBRARY_PATH=$PWD/lib expect_exit 0 mraid import v "$REPO/Makefile"
}
