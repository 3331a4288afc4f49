/* Bringing a backup, or any tar or zip of images, into a pool: all of it, or nothing. */
#pragma once

#include "host/host.h"

struct restore_plan {
	const char *path;
	/* The volumes that are wanted, or paths in the archive. None stands for all. */
	const char *const *names;
	size_t name_count;
	/* A volume, group or policy may exist already. */
	bool replace;
	/* Verify everything, and change nothing. */
	bool dry_run;
};

/* How a volume stands to the changes that an incremental backup has for it. */
enum base_state {
	/* The archive has its image, or the volume could not be compared. */
	BASE_NONE,
	BASE_MATCHES,
	/* It is the base, and the changes leave that as it is. */
	BASE_UNCHANGED,
	/* It has the content that the changes lead to. */
	BASE_APPLIED,
	BASE_DIFFERS,
	BASE_MISSING,
};

struct restored_volume {
	char name[VOLUME_NAME_SIZE];
	uint64_t size_bytes;
	bool replaces;
	/* In the archive. */
	bool is_encrypted;
	/* The snapshot that its changes are counted from; "" if the archive has its image. */
	char since[SNAPSHOT_NAME_SIZE];
	uint64_t since_ms;
	uint64_t changed_bytes;
	enum base_state base;
};

/* The caller frees `volumes`, also after a failure. */
struct restore_report {
	/* It had a manifest, so every volume was held against its hash. */
	bool is_backup;
	bool is_incremental;
	/* It is whole, and listed here. A dry run may then still fail, for the sake of a base. */
	bool is_verified;
	struct restored_volume *volumes;
	size_t volume_count;
	size_t group_count;
	size_t policy_count;
	uint64_t written_bytes;
};

/* After a failure the pool must be aborted, as pool_set_close does. */
int restore_archive(struct host *host, const struct restore_plan *plan,
		    struct restore_report *report);
