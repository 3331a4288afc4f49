#!/usr/bin/env bats
# backup of snapshots, backup --since, and restoring those.

load helpers
load pool
load archives
load server

setup() {
	common_setup
	make_pool tank --drives 4 --size 32M --layout 2+1 --spares 0 --chunk-size 16k
}

# make_vault [CHUNK SIZE]: makes it the current pool.
make_vault() {
	make_pool vault --drives 3 --size 32M --layout 2+1 --spares 0 --chunk-size "${1:-16k}"
}

# change VOLUME OFFSET LENGTH: in the pool and in VOLUME.bin.
change() {
	random_file patch "$3"
	put "$1" "$2"
}

# wipe VOLUME OFFSET LENGTH
wipe() {
	head -c "$3" /dev/zero >./patch
	put "$1" "$2"
}

put() {
	observe -q write "$1" patch --offset "$2"
	dd if=patch of="$1.bin" seek="$2" oflag=seek_bytes conv=notrunc status=none
}

resize() {
	observe -q volume resize "$1" "$2"
	truncate -s "$2" "$1.bin"
}

# snap VOLUME NAME: also keeps the content, in VOLUME@NAME.bin.
snap() {
	observe -q snapshot create "$1@$2"
	cp "$1.bin" "$1@$2.bin"
}

# Leaves `full`, of v@mon, and `inc`, with the changes since.
save_both() {
	store_random v 3000001
	snap v mon
	mraid -q backup full v@mon
	change v 100000 5000
	wipe v 1000000 600000
	mraid -q backup inc v --since mon
}

# The same, and makes a pool the current one that has `full` restored.
save_and_seed() {
	save_both
	make_vault
	mraid -q restore full
}

manifest() {
	tar -xOf "$1" mraid/manifest.jsonl | jq -rsc "$2"
}

# repack DIRECTORY FILE [TAR OPTION...]: in the order of a backup of v.
repack() {
	tar -C "$1" -cf "$2" "${@:3}" mraid/index.jsonl v.mraid-changes mraid/manifest.jsonl
}

# refuses TEXT ARGUMENT...: a restore that says this, and leaves v as the file in $still, by default v@mon.bin.
refuses() {
	expect_exit 1 mraid restore "${@:2}"
	assert_stderr_has "$1"
	assert_volume v "${still:-v@mon.bin}"
}

@test "a snapshot is saved as its volume, in the format of the first release" {
	store_random v 700001
	observe -q volume create u 1M --lss 7
	truncate -s 1M u.bin
	observe -q policy add p --threshold 3 --volume v
	snap v mon
	snap u mon
	change v 0 5000
	resize u 2M
	mraid -q backup saved v@mon tank/u@mon v@mon
	assert_equal "$(manifest saved '[.[0].version, .[1].name, .[2].name, .[2].lss]')" '[1,"v","u",7]'
	tar -xf saved
	assert_same_file v.img v@mon.bin
	make_vault
	mraid -q restore saved
	assert_volumes u v
	assert_volume v v@mon.bin
	assert_volume u u@mon.bin
	assert_equal "$(query '.policies[].volume' policy list)" v
}

@test "two versions of a volume are saved apart, and a volume whose name has an @ is itself" {
	store_random v 50000
	store_random a@b 1000
	snap v mon
	snap a@b c
	change v 0 5000
	change a@b 0 10
	expect_exit 0 mraid backup saved v v@mon a@b
	assert_stderr_has "snapshot tank/v@mon is saved as v-2"
	tar -xf saved
	assert_same_file v.img v.bin
	assert_same_file v-2.img v@mon.bin
	assert_same_file a@b.img a@b.bin
	mraid backup - a@b@c | tar --zstd -xO a@b.img | cmp - a@b@c.bin
}

@test "a snapshot that is not there is refused, and no file appears" {
	store_random v 1000
	store_random u 1000
	snap v mon
	for words in v@tue 'v --since tue' 'v u --since mon' 'v u --snapshot mon' '--since tue' '--snapshot tue'; do
		# shellcheck disable=SC2086 # The words of a command.
		expect_exit 1 mraid backup saved $words
		assert_stderr_has "snapshot '"
	done
	expect_exit 2 mraid backup saved v --since v@mon
	assert_stderr_has "only the NAME"
	expect_exit 2 mraid backup saved v --since ''
	[[ ! -e saved ]]
}

@test "an incremental holds only what changed, and tar finds no image in it" {
	save_both
	(($(zstd -dc inc | wc -c) < 3 * 32768 + 16384))
	assert_equal "$(tar -tf inc | xargs)" "mraid/index.jsonl v.mraid-changes mraid/manifest.jsonl"
	assert_equal "$(manifest inc '[.[0].version, .[1].type, .[1].base.name, .[1].base.size_bytes]')" \
		'[2,"changes","mon",3000001]'
	tar -xf inc
	assert_equal "$(head -n 1 v.mraid-changes)" "mraid changes 1"
	xz -0 --check=crc64 -T1 v.mraid-changes
	assert_equal "$(manifest inc '.[1].crc64')" "$(xz --robot -lvv v.mraid-changes.xz | awk '$1 == "block" { print $11 }')"
}

@test "it is applied with or without --replace, makes holes, and can be undone" {
	save_and_seed
	expect_exit 0 mraid restore inc --json
	assert_json '[.is_incremental, .can_undo, .written_bytes, .volumes[0].since, .volumes[0].base]' \
		'[true,true,98304,"mon","matches"]'
	assert_volume v
	assert_equal "$(query '.volumes[0].used_bytes' volume list)" "$(query '.volumes[0].used_bytes' -p tank volume list)"
	mraid -q undo v
	assert_volume v v@mon.bin
	mraid -q restore inc --replace
	assert_volume v
	assert_consistent
}

@test "a chain of shrinking and growing goes between default pools of 2, 3 and 5 drives, and other chunk sizes" {
	local pool day
	for pool in 2 3 5; do observe -q create p$pool --drives $pool --size 64M; done
	observe -q create tiny --drives 4 --size 32M --layout 3+1 --spares 0 --chunk-size 4k
	observe -q create huge --drives 3 --size 128M --layout 2+1 --spares 0 --chunk-size 1M
	for source in p2 p3 p5 tiny huge; do
		use_pool $source
		sparse_file $source.bin 9000001 0 300000 4000000 8995001
		observe -q import $source $source.bin
		snap $source 0
		change $source 2000000 700000
		wipe $source 4000000 5000
		snap $source 1
		resize $source 2300001
		snap $source 2
		resize $source 2100000
		resize $source 12000000
		change $source 11999000 1000
		snap $source 3
		resize $source 0
		snap $source 4
		resize $source 70000
		change $source 1 1
		snap $source 5
		mraid -q backup 0 $source@0
		for day in 1 2 3 4 5; do mraid -q backup $day $source@$day --since $((day - 1)); done
		for pool in p2 p3 p5 tiny huge; do
			[[ $pool != "$source" ]] || continue
			use_pool $pool
			for day in 0 1 2 3 4 5; do
				mraid -q restore $day
				assert_volume $source $source@$day.bin
			done
			assert_consistent
		done
	done
}

@test "the base may have come by an import, a mirror or a copy, and an incremental may lead back" {
	store_random v 1000001
	make_vault 4k
	use_pool tank
	mraid -q mirror pair v --to vault
	mraid -q mirror sync
	snap v mon
	change v 5000 5000
	snap v tue
	mraid -q backup inc v --since mon
	mraid -q backup back v@mon --since tue
	mraid -q mirror split v
	use_pool vault
	mraid -q restore inc
	assert_volume v
	make_pool third --drives 2 --size 32M
	mraid -q import w v@mon.bin
	mraid -q volume copy w v
	mraid -q restore inc
	assert_volume v
	assert_volume w v@mon.bin
	mraid -q restore back
	assert_volume v v@mon.bin
}

@test "it goes through a pipe, and survives other compression" {
	save_and_seed
	mraid -p tank backup - v --since mon --level 19 | mraid -q restore -
	assert_volume v
	for packer in cat gzip xz bzip2 zstd; do
		mraid -q undo v
		zstd -dc inc | $packer >again
		from_pipe again mraid -q restore -
		assert_volume v
	done
	mraid -q undo v
	mkdir parts
	tar -C parts -xf inc
	(cd parts && zip -q ../again.zip mraid/index.jsonl v.mraid-changes mraid/manifest.jsonl)
	mraid -q restore again.zip
	assert_volume v
}

@test "neither end reads data that has not changed" {
	save_and_seed
	corrupt_chunk v 2500000 0 1
	mraid -q restore inc
	assert_equal "$(mraid export v - --length 2000000 | cksum)" "$(head -c 2000000 v.bin | cksum)"
	use_pool tank
	corrupt_chunk v 2500000 0 1
	mraid -q backup again v --since mon
	assert_equal "$(manifest again '.[1]')" "$(manifest inc '.[1]')"
	corrupt_chunk v 100000 0 1
	expect_exit 4 mraid backup lossy v --since mon
	[[ ! -e lossy ]]
}

@test "any other base is refused, also with --replace, and the refusal says which is needed" {
	local before taken
	save_both
	taken=$(query '.snapshots[0].created' snapshot list)
	for chunk in 16k 4k; do
		make_pool v$chunk --drives 3 --size 32M --chunk-size $chunk
		expect_exit 1 mraid restore inc --replace
		assert_stderr_has "has no volume 'v', and inc holds only its changes since snapshot 'mon' of $taken, with 3000001 bytes"
		assert_volumes
		cp v@mon.bin flipped
		flip_bit flipped 2999999
		cat v@mon.bin <(head -c 1 /dev/zero) >longer
		cat <(tail -c +16385 v@mon.bin | head -c 16384) <(head -c 16384 v@mon.bin) <(tail -c +32769 v@mon.bin) >swapped
		for still in flipped longer swapped; do
			observe -q import v $still --replace
			before=$(query . snapshot list)$(query .pool.used_bytes status)
			refuses "is not the base of inc, which holds the changes since snapshot 'mon' of $taken, with 3000001 bytes" inc
			refuses "Restore the backups that lead up to" inc --replace
			assert_equal "$(query . snapshot list)$(query .pool.used_bytes status)" "$before"
		done
	done
}

@test "a refusal names the snapshot to roll back to" {
	save_both
	for chunk in 16k 128k; do
		make_pool v$chunk --drives 3 --size 32M --chunk-size $chunk
		mraid -q restore full
		mraid -q snapshot create v@seed
		random_file patch 5000
		for offset in 0 2000000; do
			mraid -q write v patch --offset $offset
			mraid -q snapshot create v
		done
		mraid -q volume resize v 4M
		expect_exit 1 mraid restore inc
		assert_stderr_has "\`mraid snapshot rollback v@seed\`"
		mraid -q snapshot rollback v@seed
		mraid -q restore inc
		assert_volume v
	done
}

@test "applied twice it says so, and one without changes always fits" {
	save_and_seed
	mraid -q restore inc
	still=v.bin refuses "volume 'v' already has the changes in inc" inc --replace
	expect_exit 1 mraid restore inc --json
	assert_json .error.kind exists
	mraid -q -p tank snapshot create v@tue
	mraid -q -p tank backup none --since tue
	expect_exit 0 mraid restore none --json
	assert_json '[.volumes[0].base, .volumes[0].changed_bytes, .can_undo]' '["unchanged",0,false]'
	assert_volume v
}

@test "a dry run verifies and lists it, also where it does not apply" {
	local before
	save_and_seed
	before=$(fingerprint)
	expect_exit 0 mraid restore inc --dry-run --json
	assert_json '.volumes[0] | [.name, .size_bytes, .changed_bytes, .since, .base, .replaces]' \
		'["v",3000001,655360,"mon","matches",true]'
	assert_equal "$(fingerprint)" "$before"
	expect_exit 1 mraid -p tank restore inc --dry-run
	assert_output_has "already-applied"
	assert_output_has "The archive is whole"
	observe -q volume delete v
	expect_exit 1 mraid restore inc --dry-run --json
	assert_json '[.volumes[0].base, .error.kind]' '["missing","not-found"]'
	flip_bit inc 30000
	expect_exit 1 mraid restore inc --dry-run --json
	assert_json '[.volumes, .error.kind]' '[null,"bad-input"]'
}

@test "several volumes change together or not at all, and those that are done are passed over" {
	store_random u 200000
	store_random v 200000
	snap u mon
	snap v mon
	mraid -q backup full
	change u 0 10
	change v 0 10
	mraid -q backup inc u v --since mon
	make_vault
	mraid -q restore full
	mraid -q volume resize v 1000
	expect_exit 1 mraid restore inc
	assert_volume u u@mon.bin
	mraid -q restore inc u
	mraid -q undo v
	expect_exit 0 mraid restore inc --json
	assert_json '[.volumes[].base]' '["already-applied","matches"]'
	assert_volume u
	assert_volume v
}

@test "a group is saved at its snapshot and since it, across pools, with a new member whole" {
	observe -q create far --drives 2 --size 32M
	store_random v 200000
	MRAID_POOL=far store_random u 200000
	observe -q -p tank -p far group create g v u
	observe -q group set g owner me
	observe -q policy add p --threshold 3 --volume v
	observe -q snapshot create --group g --name mon
	cp u.bin u@mon.bin
	MRAID_POOL=far change u 0 10
	mraid -q backup full --group g --snapshot mon
	store_random new 1000
	observe -q group add g new
	observe -q group set g since tue
	expect_exit 1 mraid backup partial --group g --snapshot mon
	expect_exit 0 mraid backup partial --snapshot mon
	assert_stderr_has "volume new is left out"
	expect_exit 0 mraid backup inc --group g --since mon
	assert_stderr_has "volume new is saved whole"
	make_vault
	mraid -q restore full
	assert_volume u u@mon.bin
	observe -q group set g owner you
	observe -q policy remove p
	observe -q policy add p --threshold 9 --volume v
	mraid -q restore inc
	for name in new u v; do assert_volume $name; done
	assert_equal "$(query '[(.members | length), .keys.owner, .keys.since]' group show g)" '[3,"you","tue"]'
	assert_equal "$(query '.policies[].threshold' policy list)" 9
	mraid -q restore inc --replace
	assert_equal "$(query .keys.owner group show g) $(query '.policies[].threshold' policy list)" "me 3"
}

@test "it is a write: clones keep the old content, mirrors follow, and what is read-only refuses" {
	save_and_seed
	observe -q create far --drives 2 --size 32M
	observe -q group create g v
	observe -q group set g read-only on
	refuses "read-only" inc
	observe -q group delete g --force
	observe -q mirror pair v --to far --mode sync
	observe -q mirror sync
	observe -q clone push v --to far --as before
	MRAID_POOL=far refuses "read-only mirror" inc
	mraid -q restore inc
	observe -q clone run
	use_pool far
	assert_volume v
	assert_volume before v@mon.bin
}

@test "a base that is still being pulled is known by its content" {
	save_both
	make_pool source --drives 2 --size 32M
	mraid -q restore full
	make_vault
	observe -q clone pull v --from source
	mraid -q restore inc
	observe -q clone run
	assert_volume v
	assert_consistent
}

@test "it works with a drive gone at each end" {
	save_both
	hide_drives d1
	mraid -q backup inc v --since mon
	make_vault 4k
	mraid -q restore full
	hide_drives d0
	mraid -q restore inc
	assert_volume v
}

@test "a full pool can be backed up, and takes the changes only if they fit" {
	store_random v 6M
	snap v mon
	mraid -q backup full
	change v 0 6M
	random_file filler 100M
	fill_pool filler
	mraid -q backup inc v --since mon
	make_vault
	mraid -q restore full
	fill_pool filler
	expect_exit 1 mraid restore inc --json
	assert_json .error.kind pool-full
	assert_volume v v@mon.bin
	assert_consistent
	observe -q volume delete "$(query '.volumes | max_by(.size_bytes).name' volume list)"
	mraid -q restore inc
	assert_volume v
}

@test "a cut or a flipped bit anywhere changes nothing" {
	local size offset
	save_and_seed
	size=$(size_of inc)
	for offset in 1 300 $((size / 2)) $((size - 48)) $((size - 30)) $((size - 1)); do
		head -c "$offset" inc >bad
		refuses bad bad
		cp inc bad
		flip_bit bad "$offset"
		refuses bad bad
	done
	assert_consistent
}

@test "changes that were altered, or parted from their manifest, are refused" {
	save_and_seed
	mkdir parts
	tar -C parts -xf inc
	cp parts/v.mraid-changes good
	flip_bit parts/v.mraid-changes 1000
	repack parts bad
	refuses "does not match its hash" bad
	head -c 1000 good >parts/v.mraid-changes
	repack parts bad
	refuses "is cut short" bad
	cp good parts/v.mraid-changes
	tar -C parts -cf bad v.mraid-changes mraid
	refuses "from an incremental backup that was repacked" bad --replace
	assert_volumes v
	repack parts whole
	mraid -q restore whole
	assert_volume v
}

@test "beside a server it shows one instant, and keeps its snapshots from being deleted" {
	local client
	store_random v 8M
	snap v mon
	serve v
	io v 'write -P 1 7M 4k' 'discard 6M 512k'
	paint v.bin 1 7M 4k
	paint v.bin 0 6M 512k
	change v 0 4M
	mraid -q backup full v@mon
	start_stuck_reader backup - v --since mon
	io v 'write -P 2 3M 5M'
	expect_exit 75 mraid snapshot delete v@mon
	finish_reading
	end_job 0
	stop_server
	assert_consistent
	make_vault 4k
	mraid -q restore full
	serve v
	stay_connected v
	client=$!
	expect_exit 75 mraid restore got
	assert_stderr_has "a client has it open"
	kill "$client"
	wait_until mraid -q restore got
	nbdcopy "$(uri v)" - | cmp - v.bin
	io v 'write -P 3 0 4k'
	expect_exit 1 mraid restore got
	assert_stderr_has "snapshot rollback v@undo-"
	stop_server
	assert_consistent
}

@test "beside a server, a write after the base was checked is not mixed in" {
	store_random big 4M
	store_random v 100000
	snap v mon
	mraid -q backup full v
	change v 0 10
	mraid -q backup inc --since mon
	make_vault
	mraid -q restore full
	serve v
	mkfifo feed
	in_background mraid restore feed 2>job.err
	# shellcheck disable=SC2034 # For end_job.
	job=$!
	exec {feed}>feed
	head -c 3M inc >&"$feed"
	io v 'write -P 3 64k 4k'
	paint v@mon.bin 3 64k 4k
	tail -c +$((3 * 1024 * 1024 + 1)) inc >&"$feed" || true
	exec {feed}>&-
	end_job 75
	grep -q "was written to after" job.err
	stop_server
	assert_volumes v
	assert_volume v v@mon.bin
}

@test "a thin volume of 100 TiB with the longest name costs only its data" {
	local name
	name=$(printf 'n%.0s' {1..255})
	observe -q volume create "$name" 100T
	random_file patch 5000
	observe -q write "$name" patch --offset 1T
	observe -q snapshot create "$name@mon"
	mraid -q backup full
	observe -q write "$name" patch --offset 99T
	mraid -q backup inc --since mon
	tar -tf inc | grep -qx mraid/0.mraid-changes
	make_vault 4k
	mraid -q restore full
	mraid -q restore inc
	mraid export "$name" - --offset 99T --length 5000 | cmp - patch
}
