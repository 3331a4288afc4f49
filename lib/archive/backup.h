/* Writing volumes, with their groups and policies, as one archive. */
#pragma once

#include "archive/manifest.h"
#include "gns/gns.h"
#include "host/host.h"

struct backup_plan {
	const char *path;
	/* zstd's. */
	int level;
	/* The pools in view. All are locked, so the backup shows one instant. */
	struct host *hosts;
	size_t host_count;
	/*
	 * Volumes or snapshots. None stands for all the volumes that the pools hold. One that is
	 * given twice is saved once.
	 */
	const struct pool_volume *volumes;
	size_t volume_count;
	/* They are a group's members, so the user did not name each. */
	bool is_group;
	/* Each volume is saved as it was at its snapshot of this name, or for NULL as it is. */
	const char *snapshot;
	/* Only what differs from its snapshot of this name is saved, or for NULL all. */
	const char *since;
	/* Encrypted volumes are saved as plain ones, which takes their keys. */
	bool decrypts;
};

/* After a failure there is no file. The caller frees the manifest either way. */
int backup_write(const struct backup_plan *plan, struct manifest *manifest,
		 uint64_t *archive_bytes);
