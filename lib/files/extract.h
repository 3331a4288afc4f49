/*
 * Copying files out of a filesystem into a folder of this machine.
 *
 * Whatever the image holds, nothing is written outside that folder or through a link. Every name is
 * a single component, used on the descriptor of its parent; no call follows a link; and a file is
 * built under a name of its own and then renamed, so that no existing file is ever opened.
 */
#pragma once

#include "files/trail.h"

struct extract_plan {
	const char *target;
	/* None for everything. */
	const char *const *paths;
	size_t path_count;
	/* Of the volume. */
	const struct ranges *gaps;
	/* Bytes a second; 0 for no limit. */
	uint64_t rate_bytes;
	bool dry_run;
};

struct extract_report {
	/* All but folders. */
	uint64_t files;
	uint64_t folders;
	uint64_t size_bytes;
	/* Files that are there, but without their owner, or without an attribute or a mode. */
	uint64_t lack_owner;
	uint64_t lack_attributes;
	/* The caller frees both. The second are extracted, with zeros where the volume has gaps. */
	struct omissions omissions;
	struct omissions with_gaps;
	/* Some were left out because the pool has lost their data. */
	bool has_met_loss;
};

/* Goes on past what cannot be read or made. Needs the guard `overwrite` waived to replace a file.
 */
int extract_files(struct pool *pool, struct filesystem *filesystem, const struct extract_plan *plan,
		  struct extract_report *report);
