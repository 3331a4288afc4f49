/* Groups, archives, batches, served volumes, and orders to drives. */
#include "support/drill.h"

#define BOTH "-p a -p b "
#define REPAIR BOTH "group check --repair"
#define WIDE_GROUP BOTH "group create g a/v b/w"
#define TWO_VOLUMES "-p a import u small; -p a group create g v u; "
#define PAIRS \
	"-p a import u small; -p a mirror pair v --to b --as r; -p a mirror pair u --to b --as s"
#define MIRRORED PAIRS "; -p a group create g v u; -p a mirror sync"
#define AWAY "; !unplug b; "
#define RETRY "-p a mirror groups"
#define SAVED TWO_VOLUMES "-p a policy add p --threshold 3 --volume v; -p a backup saved"
#define SERVE "!serve v patch 5000"
#define SNAPPED "-p a snapshot create v@s; -p a write v patch --offset 5000"
#define PUSH_SNAPSHOT "-p a clone push v@s --to b --as c"
#define PULL_SNAPSHOT "-p b clone pull v@s --from a --as c"
#define FOLDER "!sh rm -rf f && mkdir -p f/d && cp old f/x && cp small f/y && cp patch f/d/z"
#define CHANGE_FOLDER "; !sh cp new f/x && mv f/y f/d && rm f/d/z"
#define SCRUBBED "!rot v; -p a scrub"

static const struct drill drills[] = {
	{ "volume-create", .command = "-p a volume create x 1000", .steps = { "a/x=blank" } },
	{ "member-rename", .setup = WIDE_GROUP, .command = "-p a volume rename v u",
	  .steps = { "-a/v a/u=old group:g=ok,a/u,b/w" } },
	{ "member-delete", .setup = TWO_VOLUMES "-p a policy add p --threshold 1 --volume v",
	  .command = "-p a volume delete v --force",
	  .steps = { "-a/v -a/policy:p group:g=ok,a/u" } },

	{ "group-create", .command = "-p a group create g v", .steps = { "group:g=ok,a/v" } },
	{ "group-read-only", .setup = WIDE_GROUP, .command = BOTH "group set g read-only on",
	  .steps = { "group:g=inconsistent,read-only,a/v,b/w", "group:g=ok,read-only,a/v,b/w" },
	  .resume = REPAIR },
	{ "group-unset", .setup = WIDE_GROUP "; " BOTH "group set g k v",
	  .command = BOTH "group unset g k",
	  .steps = { "group:g=inconsistent,a/v,b/w", "group:g=ok,a/v,b/w" }, .resume = REPAIR },
	{ "group-rename", .setup = WIDE_GROUP, .command = BOTH "group rename g h",
	  .steps = { "-group:g group:h=inconsistent,a/v,b/w", "group:h=ok,a/v,b/w" },
	  .resume = REPAIR },
	{ "group-load",
	  .setup = TWO_VOLUMES "-p a dump scratch --raw; !save groups; -p a group rename g h",
	  .command = "-p a load scratch groups", .steps = { "-group:h group:g=ok,a/v,a/u" } },
	{ "group-push", .setup = TWO_VOLUMES "-p a group set g k v",
	  .command = "-p a clone push --group g --to b",
	  .steps = { "b/v=refused b/u=refused b/v>v=copying b/u>u=copying",
		     "a/v>v=copying a/u>u=copying" },
	  .sequel = "-p a clone run",
	  .outcome = "b/v=old b/u=small b/v>v=complete b/u>u=complete a/v>v=complete "
		     "a/u>u=complete" },
	{ "group-pair", .setup = "-p a group create g v",
	  .command = "-p a mirror pair v --to b --as r",
	  .steps = { "b/r=refused b/r>v=new", "a/v>r=new a/owes=update", "group:g=ok,paired,a/v",
		     "mirror:g=ok,b/r", "-a/owes" },
	  .resume = "!try -p a mirror pair v --to b --as r; " RETRY, .optional_steps = 3 },
	{ "group-unpair", .setup = MIRRORED, .command = "-p a mirror unpair u",
	  .steps = { "-b/s>u", "-a/u>s a/owes=update", "mirror:g=ok,b/r", "-a/owes" },
	  .resume = "!try -p a mirror unpair u; " RETRY, .optional_steps = 2 },
	{ "group-mirror", .setup = PAIRS AWAY "-p a group create g v u", .command = RETRY,
	  .steps = { "mirror:g=ok,b/r,b/s", "-a/owes" }, .optional_steps = 1,
	  .sequel = "-p a group delete g", .outcome = "-group:g -mirror:g" },
	{ "group-mirror-rename",
	  .setup = MIRRORED AWAY "-p a group rename g h" AWAY "-p a group remove h u",
	  .command = RETRY, .steps = { "-mirror:g mirror:h=ok,b/r", "-a/owes" },
	  .optional_steps = 1 },
	{ "group-mirror-delete", .setup = MIRRORED AWAY "-p a group delete g", .command = RETRY,
	  .steps = { "-mirror:g", "-a/owes" }, .optional_steps = 1 },
	{ "mirrored-create", .setup = PAIRS, .command = "-p a group create g v u",
	  .steps = { "group:g=ok,paired,a/v,a/u a/owes=update", "mirror:g=ok,b/r,b/s", "-a/owes" },
	  .resume = RETRY, .optional_steps = 2 },
	{ "mirrored-rename", .setup = MIRRORED, .command = "-p a group rename g h",
	  .steps = { "-group:g group:h=ok,paired,a/v,a/u a/owes=update",
		     "-mirror:g mirror:h=ok,b/r,b/s", "-a/owes" },
	  .resume = RETRY, .optional_steps = 2 },
	{ "mirrored-delete", .setup = MIRRORED, .command = "-p a group delete g",
	  .steps = { "-group:g a/owes=update", "-mirror:g", "-a/owes" }, .resume = RETRY,
	  .optional_steps = 2 },
	{ "mirrored-in-outage", .setup = MIRRORED, .command = "!unplug b; -p a group set g k v",
	  .steps = { "group:g=ok,paired,a/v,a/u,k=v a/owes=update" }, .sequel = RETRY,
	  .outcome = "mirror:g=ok,b/r,b/s,k=v -a/owes" },
	{ "mirrored-refused", .setup = MIRRORED "; -p b group rename g own",
	  .command = "-p a group set g k v",
	  .steps = { "group:g=ok,paired,a/v,a/u,k=v a/owes=update", "a/owes=refused" },
	  .resume = "!try " RETRY, .optional_steps = 1 },
	{ "spanning-from-one-pool", .setup = WIDE_GROUP, .command = "-p b group rename g h",
	  .steps = { "-group:g group:h=inconsistent,a/v,b/w", "group:h=ok,a/v,b/w" },
	  .resume = "-p b group check --repair" },
	{ "group-sync",
	  .setup =
		  MIRRORED "; -p a write v patch --offset 5000; -p a write v patch --offset 30000; "
			   "-p a import u new --replace",
	  .command = "-p a mirror sync --group g", .steps = { "b/r=twice b/s=new" }, .slow = true },
	{ "group-failover", .setup = MIRRORED,
	  .command = "!unplug a; -p b mirror failover --group g",
	  .steps = { "b/r>v=failed-over b/s>u=failed-over" } },
	{ "group-failback",
	  .setup = MIRRORED "; -p b mirror failover --group g; -p b write r patch --offset 5000; "
			    "-p b import s new --replace",
	  .command = "-p b mirror failback --group g",
	  .steps = { "a/v=patched a/u=new", "b/r>v=mirroring b/s>u=mirroring" },
	  .sequel = "-p a write v patch --offset 30000; -p a mirror sync",
	  .outcome = "a/v=twice b/r=twice" },
	{ "group-failback-from-r1",
	  .setup = MIRRORED "; -p a mirror split --group g; -p a import u new --replace",
	  .command = "-p a mirror failback --group g",
	  .steps = { "b/s=new b/r>v=mirroring b/s>u=mirroring",
		     "a/v>r=mirroring a/u>s=mirroring" } },

	/* A repair may land while its count does not. */
	{ "group-scrub", .setup = WIDE_GROUP "; !rot v", .command = BOTH "scrub --group g",
	  .steps = { "a/errors=1" }, .on_drives = true, .is_abandoned = true,
	  .sequel = BOTH "scrub --group g; -p a drive reset-wear d1", .outcome = "-a/errors" },

	{ "import-decompress", .setup = "!gzip new",
	  .command = "-p a import v new.gz --decompress --replace", .steps = { "a/v=new" },
	  .slow = true },
	{ "folder-import", .setup = FOLDER, .command = "-p a import f f",
	  .steps = { "a/f=d/z:patch+x:old+y:small" }, .slow = true },
	{ "folder-update",
	  .setup = FOLDER "; -p a import f f; -p a snapshot create f@s" CHANGE_FOLDER,
	  .command = "-p a import f f --replace", .steps = { "a/f=d/y:small+x:new" },
	  .slow = true },
	{ "folder-over-image", .setup = FOLDER "; -p a clone push v --to b --as c",
	  .command = "-p a import v f --replace", .steps = { "a/v=d/z:patch+x:old+y:small" },
	  .sequel = "-p a clone run", .outcome = "b/c=old b/c>v=complete a/v>c=complete" },
	{ "restore", .setup = SAVED "; -p a group delete g", .command = "-p b restore saved",
	  .steps = { "b/v=old b/u=small b/policy:p=3 group:g=ok,b/v,b/u" } },
	{ "restore-replacing",
	  .setup = SAVED "; -p a import v new --replace; -p a volume delete u --force; "
			 "-p a policy remove p; -p a clone push v --to b --as c",
	  .command = "-p a restore saved --replace",
	  .steps = { "a/v=old a/u=small a/policy:p=3 group:g=ok,a/v,a/u" }, .slow = true,
	  .sequel = "-p a clone run", .outcome = "b/c=new b/c>v=complete a/v>c=complete" },
	{ "restore-changes",
	  .setup = "-p a import u small; -p a snapshot create v@s u@s; -p a backup saved; "
		   "-p b restore saved; -p a write v patch --offset 5000; "
		   "-p a import u new --replace; -p a backup changes --since s; "
		   "-p b clone push v --to a --as c",
	  .command = "-p b restore changes", .steps = { "b/v=patched b/u=new" }, .slow = true,
	  .resume = "!try -p b restore changes", .sequel = "-p b clone run",
	  .outcome = "a/c=old a/c>v=complete b/v>c=complete" },

	{ "batch", .setup = "-p a clone push v --to b --as c", .command = "-p a shell batch",
	  .steps = { "a/x=blank a/v=short group:g=ok,a/v,a/x a/policy:p=2 a/probes=7" },
	  .sequel = "-p a clone run", .outcome = "b/c=old b/c>v=complete a/v>c=complete" },
	{ "batch-in-two-pools", .command = "shell wide-batch",
	  .steps = { "a/x=blank -a/v a/u=old", "b/y=blank -b/w" }, .resume = "-p b shell b-batch" },

	{ "snapshot-push", .setup = SNAPPED, .command = PUSH_SNAPSHOT,
	  .steps = { "b/c=refused b/c>v@s=copying", "a/v>c=copying" },
	  .sequel = "-p a import v new --replace; -p a clone run; -p a snapshot delete v@s",
	  .outcome = "a/v=new -a/v@s b/c=old b/c>v@s=complete a/v>c=complete" },
	{ "snapshot-push-run", .setup = SNAPPED "; " PUSH_SNAPSHOT, .command = "-p a clone run",
	  .steps = { "b/c=old b/c>v@s=complete", "a/v>c=complete" } },
	{ "snapshot-push-delete", .setup = SNAPPED "; " PUSH_SNAPSHOT,
	  .command = "-p a snapshot delete v@s --allow broken-copy",
	  .steps = { "b/c>v@s=failed", "-a/v@s a/v>c=failed" },
	  .resume = "!try -p a snapshot delete v@s --allow broken-copy",
	  .detours = { "-a/v@s a/v>c=failed" }, .sequel = "-p a clone run",
	  .outcome = "-a/v@s b/c>v@s=failed a/v>c=failed" },
	{ "snapshot-pull", .setup = SNAPPED, .command = PULL_SNAPSHOT,
	  .steps = { "a/v>c=copying", "b/c=old b/c>v@s=copying" }, .is_abandoned = true,
	  .sequel = "!try " PULL_SNAPSHOT "; -p a import v new --replace; -p b clone run; "
		    "-p a snapshot delete v@s; -p a clone stop v",
	  .outcome = "a/v=new -a/v@s b/c=old b/c>v@s=complete -a/v>c" },
	{ "snapshot-pull-run", .setup = SNAPPED "; " PULL_SNAPSHOT, .command = "-p b clone run",
	  .steps = { "b/c>v@s=complete", "a/v>c=complete" },
	  .resume = "-p b clone run; -p a clone run", .sequel = "-p a snapshot delete v@s",
	  .outcome = "-a/v@s" },
	{ "rollback-under-clone", .setup = SNAPPED "; -p a clone push v --to b --as c",
	  .command = "-p a snapshot rollback v@s", .steps = { "a/v=old" },
	  .sequel = "-p a clone run", .outcome = "b/c=patched b/c>v=complete a/v>c=complete" },

	{ "serve", .command = SERVE, .steps = { "a/v=patched" } },
	{ "serve-under-clone", .setup = "-p a clone push v --to b --as c", .command = SERVE,
	  .steps = { "a/v=patched" }, .sequel = "-p a import v new --replace; -p a clone run",
	  .outcome = "a/v=new b/c=old b/c>v=complete a/v>c=complete" },
	{ "serve-in-sync-mode", .setup = "-p a mirror pair v --to b --as r --mode sync",
	  .command = SERVE, .steps = { "a/v=patched", "b/r=patched" }, .resume = "-p a mirror sync",
	  .optional_steps = 1 },

	{ "drive-domain", .command = "-p a drive domain d1 top", .steps = { "a/d1:domain=top" },
	  .on_drives = true },
	{ "drive-suspend", .command = "-p a drive suspend d1", .steps = { "a/d1=down" },
	  .sequel = "-p a write v patch --offset 5000; -p a drive resume d1; -p a scrub",
	  .outcome = "a/v=patched -a/d1", .on_drives = true },
	{ "drive-resume", .setup = "-p a drive suspend d1; -p a write v patch --offset 5000",
	  .command = "-p a drive resume d1", .steps = { "-a/d1" },
	  .sequel = "-p a rebuild; -p a scrub", .on_drives = true },
	{ "drive-stall", .command = "-p a drive stall d1", .steps = { "a/d1=stalled" },
	  .on_drives = true },
	{ "drive-softfail", .command = "-p a drive softfail d1", .steps = { "a/d1=softfailed" },
	  .on_drives = true },
	{ "drive-unfail", .setup = "-p a drive softfail d1; -p a write v patch --offset 5000",
	  .command = "-p a drive unfail d1", .steps = { "-a/d1" },
	  .sequel = "-p a rebuild; -p a scrub", .on_drives = true },
	{ "drive-reset-wear", .setup = SCRUBBED, .command = "-p a drive reset-wear d1",
	  .steps = { "-a/errors" }, .on_drives = true },
	{ "label-repair", .setup = "!unlabel", .command = "-p a scrub", .steps = { "-a/d1:label" },
	  .on_drives = true },
	{ "load-counters", .setup = "-p a dump counters --raw; !save counters; " SCRUBBED,
	  .command = "-p a load counters counters", .steps = { "-a/errors" }, .on_drives = true },
};

const struct drills service_drills = { drills, ARRAY_SIZE(drills) };
