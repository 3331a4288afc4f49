/* Which files lie in the ranges that a pool has lost. */
#pragma once

#include "volume/loss.h"

/* Of one report. */
#define LOST_FILES_MAX 10000U
#define LOST_FILES_BYTES_MAX (16 * MIB)
#define LOST_FILES_SEARCH_MS 60000U

/* Of one lost range. */
struct lost_files {
	/* It touches a filesystem that could be opened. Otherwise all else is zeros. */
	bool is_known;
	/* Some folder could not be searched, or a limit was reached. */
	bool is_partial;
	/* 0 if the filesystem fills the volume. */
	unsigned partition;
	/* As `extract` takes them. That of a folder ends in '/', and the top one is just that. */
	char **paths;
	size_t count;
};

/*
 * Gives one entry for each of the losses, or NULL. It never fails and never warns: what it cannot
 * find out is left unknown. Volumes of other pools are passed over. In a job it may pause.
 */
struct lost_files *lost_files_find(struct pool *pool, const struct losses *losses);
/* Takes NULL. */
void lost_files_free(struct lost_files *found, size_t count);
