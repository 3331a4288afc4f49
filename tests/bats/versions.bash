# shellcheck shell=bash
# Versions of a volume: `load versions`, after `load helpers` and `load pool`.

# next_version FILE SAVED OFFSET LENGTH: keeps FILE as SAVED, and then changes it.
next_version() {
	cp "$1" "$2"
	overwrite "$1" "$3" "$4"
}

# snapshot_names [KIND]: those of the pool, oldest first, on one line.
snapshot_names() {
	query "[.snapshots[] | select(.kind | test(\"${1-}\")) | .name] | join(\" \")" snapshot list
}

undo_points() {
	query '[.snapshots[] | select(.kind == "undo")] | length' snapshot list
}

pool_figure() {
	query ".pool.$1" status
}

# three_versions: the volume v, with the snapshots one and two. Each is a file too, and 1 MiB differs.
three_versions() {
	store_random v 4M
	observe --quiet snapshot create v@one
	next_version v.bin one.bin 0 1M
	observe --quiet import v v.bin --replace
	observe --quiet snapshot create v@two
	next_version v.bin two.bin $((2 << 20)) 1M
	observe --quiet import v v.bin --replace
}
