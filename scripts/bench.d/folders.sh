# shellcheck shell=bash
# Folders: beside an import of the same bytes as one file, and beside borg and restic.
declare -g rounds size_mib memory disk

folder_pool() {
	rm -rf "$1"
	mraid -q create "$1" --drives 8 --size 4G --layout 4+2 2>/dev/null
}

large_files() {
	local round pool=$memory/pool
	make_data "$memory/data" "$size_mib"
	mkdir "$memory/large"
	split --bytes 100000001 "$memory/data" "$memory/large/"
	for ((round = 0; round < rounds; round++)); do
		folder_pool "$pool"
		timed folders.raw mraid -p "$pool" import v "$memory/data"
		folder_pool "$pool"
		timed folders.large mraid -p "$pool" import v "$memory/large"
	done
	echo "Folders: $size_mib MiB in files of 100 MB, on tmpfs, at 4+2"
	verdict "import, as a share of the rate of one raw file" "$(ratio folders.raw folders.large)" '>=' 0.7
	rm -r "$memory/data" "$memory/large" "$pool"
}

# Neither peer compresses, as mraid does not. restic always encrypts.
backup_round() {
	local files=$1 place=$2 one=d17/f8600 job
	local -x BORG_BASE_DIR=$place/borg-base BORG_REPO=$place/borg
	local -x RESTIC_CACHE_DIR=$place/restic-cache RESTIC_REPOSITORY=$place/restic RESTIC_PASSWORD=bench
	mkdir -p "$place/from-borg"
	folder_pool "$place/pool"
	borg init --encryption none 2>/dev/null
	restic init --quiet >/dev/null
	for job in first again; do
		sync
		timed "folders.$job.mraid" mraid -p "$place/pool" import v "$files" --replace
		timed "folders.$job.borg" borg create --compression none "::$job" "$files"
		timed "folders.$job.restic" restic backup --quiet --compression off "$files"
	done
	timed folders.fetch.mraid mraid -p "$place/pool" extract v "$place/from-mraid" "$one"
	timed folders.fetch.borg env -C "$place/from-borg" borg extract ::again "${files#/}/$one"
	timed folders.fetch.restic restic restore latest --target "$place/from-restic" --include "$files/$one"
	for job in from-mraid "from-borg$files" "from-restic$files"; do cmp "$files/$one" "$place/$job/$one"; done
	rm -r "$place"
}

beside_backup_programs() {
	local round job peer
	local -A labels=([first]="the first import" [again]="an update with no change" [fetch]="fetching one file")
	make_files "$disk/files" 20000 1M
	for ((round = 0; round < rounds; round++)); do backup_round "$disk/files" "$disk/round"; done
	echo "20,000 files of mixed sizes, $(du -sm "$disk/files" | cut -f 1) MiB, on a disk"
	for job in first again fetch; do
		figure "${labels[$job]}, seconds" "$(median "folders.$job.mraid")"
		for peer in borg restic; do
			verdict "  the time of $peer over that" "$(ratio "folders.$job.$peer" "folders.$job.mraid")" '>' 1
		done
	done
	rm -r "$disk/files"
}

million_files() {
	local pool=$disk/pool files=$memory/million job
	make_files "$files" 1000000 4
	folder_pool "$pool"
	timed folders.million.import mraid -p "$pool" import v "$files"
	timed folders.million.unchanged mraid -p "$pool" import v "$files" --replace
	mv "$files/d7" "$files/moved"
	timed folders.million.moved mraid -p "$pool" import v "$files" --replace
	timed folders.million.reread mraid -p "$pool" import v "$files" --replace --reread
	rm -r "$files"
	timed folders.million.extract mraid -p "$pool" extract v "$files"
	echo "A million files on tmpfs, with the pool on a disk, once"
	for job in import unchanged moved reread extract; do
		figure "$job, seconds" "$(median "folders.million.$job")"
		verdict "  peak MiB" "$(peak_mib "folders.million.$job")" '<' 256
	done
}

bench_folders() {
	large_files
	beside_backup_programs
	million_files
}
