/*
 * Wear counters, one set for each drive extent. Counts gather in memory, where an abort does not
 * touch them, and each commit adds them to the table and applies the wear rule.
 */
#pragma once

#include "store/mapping.h"

#define WEAR_ENTRY_BYTES 24U

/* Returns NULL without memory. */
struct counters *counters_create(void);
void counters_destroy(struct counters *counters);

/* Counts what the run's I/O did. It reads and writes no page, so it can be called from anywhere. */
void counters_add_run(struct store *store, struct run *run);
/* This writer's errors on the drive, past and future, are not the drive's fault. */
void counters_excuse(struct store *store, uint16_t drive);
bool counters_have_changes(const struct store *store);

/* Marks the extents that the errors since the last commit have worn out. */
int counters_judge(struct store *store);
/* Adds the counts to the table. I/O is not counted from here to counters_settle. */
int counters_save(struct store *store);
void counters_settle(struct store *store, bool committed);

/* With what is not saved yet. */
int counters_get(struct store *store, struct drive_extent place, struct wear *wear);
/* Replaces an extent's counts, and corrects its drive's totals. */
int counters_set(struct store *store, struct drive_extent place, struct wear wear);

/* Marks an extent as worn, or as retired if nothing is on it. Does nothing to a marked one. */
int wear_condemn(struct store *store, struct drive_extent place, const char *cause);
/* Retires the worn extents that this commit leaves empty. */
int wear_retire_released(struct store *store);
/* Clears a drive's errors and marks. */
int wear_reset(struct store *store, uint16_t drive);
