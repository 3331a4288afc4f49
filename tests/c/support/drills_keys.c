/* Encrypted volumes: making them, changing their passphrases, and copying them with no key. */
#include "cli/cli.h"
#include "support/drill.h"

#define KEYED "--key-file key "
#define CHANGE KEYED "-p a key change v --new-key-file other-key"
#define PATCH KEYED "-p a write v patch --offset 5000; "
#define SYNC "-p a mirror sync"
#define SYNCED "-p a mirror pair v --to b --as r; " SYNC "; "

static const struct drill drills[] = {
	{ "import-encrypted", .is_about_keys = true,
	  .command = KEYED "-p a import u new --encrypt --compress zstd", .steps = { "a/u=new" },
	  .slow = true },
	{ "copy-encrypted", .is_about_keys = true, .setup = "-p a import u new",
	  .command = KEYED "-p a volume copy u c --encrypt", .steps = { "a/c=new" } },
	{ "key-change", .is_about_keys = true,
	  .setup = "-p a volume copy v c; " KEYED "-p a import u small --encrypt",
	  .command = CHANGE, .steps = { "a/key:v=second a/key:c=second" } },
	{ "key-sync", .is_about_keys = true, .setup = SYNCED PATCH CHANGE, .command = SYNC,
	  .steps = { "b/r=patched b/key:r=second" } },
	{ "key-restore", .is_about_keys = true,
	  .setup =
		  "-p a backup 1.zst v; -p b restore 1.zst; -p a snapshot create v@s; " PATCH CHANGE
		  "; -p a backup 2.zst v --since s",
	  .command = "-p b restore 2.zst", .steps = { "b/v=patched b/key:v=second" } },
	{ "restore-encrypted", .is_about_keys = true, .setup = "-p a backup 1.zst v",
	  .command = "-p b restore 1.zst", .steps = { "b/v=old" }, .slow = true },
	{ "delete-encrypted", .is_about_keys = true, .command = "-p a volume delete v",
	  .steps = { "-a/v" }, .sequel = KEYED "-p a import v new --encrypt",
	  .outcome = "a/v=new" },
	{ "heal-encrypted", .is_about_keys = true, .setup = SYNCED "!lose v",
	  .command = "-p a scrub", .steps = { "a/v=old" } },
};

const struct drills key_drills = { drills, ARRAY_SIZE(drills) };
