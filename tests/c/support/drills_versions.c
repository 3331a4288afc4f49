/* Snapshots, copies, rollbacks and undo. */
#include "cli/cli.h"
#include "support/drill.h"

#define TAKE(name) "-p a snapshot create v@" name "; "
#define PATCH "-p a write v patch --offset 5000; "
#define PATCH_MORE "-p a write v patch --offset 30000; "
#define REPLACE "-p a import v new --replace"
#define CHECK "-p a check"
/* The snapshots are old and patched, and the volume is twice. */
#define TWO TAKE("s") PATCH TAKE("t") PATCH_MORE
#define UNDO_ON "-p a set undo.keep 1d; "
#define PAIR "-p a mirror pair v --to b --as r --snapshots"
#define SYNC "-p a mirror sync"
#define SYNCED PAIR "; " SYNC "; "

static const struct drill drills[] = {
	{ "snapshot", .command = "-p a snapshot create v@s", .steps = { "a/v@s=old" },
	  .sequel = REPLACE, .outcome = "a/v=new" },
	{ "snapshot-of-group", .setup = "-p a import u small; -p a group create g v u",
	  .command = "-p a snapshot create --group g --name s",
	  .steps = { "a/v@s=old a/u@s=small" } },
	{ "write-over-snapshot", .setup = TAKE("s") CHECK, .command = REPLACE,
	  .steps = { "a/v=new" }, .slow = true },
	{ "serve-over-snapshot", .setup = TAKE("s") CHECK, .command = "!serve v patch 5000",
	  .steps = { "a/v=patched" } },
	{ "shrink-over-snapshot", .setup = TAKE("s") CHECK, .command = "-p a volume resize v 20001",
	  .steps = { "a/v=short" } },
	{ "snapshot-rename", .setup = TWO CHECK, .command = "-p a snapshot rename v@s r",
	  .steps = { "-a/v@s a/v@r=old" } },
	{ "snapshot-delete", .setup = TWO CHECK, .command = "-p a snapshot delete v@t",
	  .steps = { "-a/v@t" } },
	{ "snapshot-delete-under-copy", .setup = TWO "-p a volume copy v@t c",
	  .command = "-p a snapshot delete v@t v@s", .steps = { "-a/v@s -a/v@t" } },
	{ "volume-copy", .command = "-p a volume copy v c", .steps = { "a/c=old" },
	  .sequel = PATCH "-p a import c new --replace", .outcome = "a/v=patched a/c=new" },
	{ "delete-origin", .setup = TWO "-p a volume copy v@s c",
	  .command = "-p a volume delete v --snapshots", .steps = { "-a/v -a/v@s -a/v@t" },
	  .sequel = "-p a write c patch --offset 5000", .outcome = "a/c=patched" },
	{ "rollback", .setup = UNDO_ON TWO CHECK, .command = "-p a snapshot rollback v@s",
	  .steps = { "a/v=old a/v@undo=twice" } },
	{ "rollback-under-clone", .setup = TWO "-p a clone push v --to b --as c",
	  .command = "-p a snapshot rollback v@s", .steps = { "a/v=old" },
	  .sequel = "-p a clone run", .outcome = "b/c=twice b/c>v=complete a/v>c=complete" },
	{ "replace-with-undo", .setup = UNDO_ON CHECK, .command = REPLACE,
	  .steps = { "a/v=new a/v@undo=old" } },
	{ "shrink-with-undo", .setup = UNDO_ON CHECK, .command = "-p a volume resize v 20001",
	  .steps = { "a/v=short a/v@undo=old" } },
	{ "undo", .setup = UNDO_ON REPLACE, .command = "-p a undo v",
	  .steps = { "a/v=old a/v@undo=new" } },
	{ "undo-expiry", .setup = UNDO_ON REPLACE, .command = "-p a set undo.keep off",
	  .steps = { "-a/v@undo" }, .optional_steps = 1 },

	{ "carry-first", .setup = TWO PAIR, .command = SYNC,
	  .steps = { "b/r@s=old", "b/r@t=patched", "b/r=twice b/r>v=mirroring", "a/v>r=mirroring" },
	  .slow = true },
	{ "carry-more", .setup = SYNCED PATCH TAKE("t") PATCH_MORE CHECK, .command = SYNC,
	  .steps = { "b/r@t=patched", "b/r=twice" }, .slow = true },
	{ "carry-long",
	  .setup = "-p a volume resize v 9M; -p a write v patch --offset 8500k; " TAKE("s") REPLACE
	  "; " PAIR,
	  .command = SYNC, .steps = { "b/r@s=far", "b/r=new b/r>v=mirroring", "a/v>r=mirroring" },
	  .slow = true },
	{ "carry-rollback", .setup = TWO SYNCED "-p a snapshot rollback v@s", .command = SYNC,
	  .steps = { "b/r=old" }, .sequel = PATCH SYNC, .outcome = "a/v=patched b/r=patched" },
	{ "carry-under-clone",
	  .setup = SYNCED "-p b clone push r --to a --as c; " PATCH TAKE("t") PATCH_MORE CHECK,
	  .command = SYNC, .steps = { "b/r@t=patched", "b/r=twice" }, .sequel = "-p b clone run",
	  .outcome = "a/c=old a/c>r=complete b/r>c=complete" },
	{ "heal-snapshot", .setup = TAKE("s") REPLACE "; " SYNCED "!lose v@s",
	  .command = "-p a scrub", .steps = { "a/v@s=old" } },
};

const struct drills version_drills = { drills, ARRAY_SIZE(drills) };
