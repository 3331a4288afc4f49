/* Drives joining and leaving a pool. Each of these commits. */
#pragma once

#include "directory/directory.h"
#include "repair/move.h"

/* What follows the name of a drive in the event of its joining. */
#define DRIVE_ADDED " added: "

/*
 * If a member that is missing is at this location, takes it back and gives its name; else
 * NO_DRIVE. The upkeep then gives it what it missed.
 */
int drive_take_back(struct pool *pool, const char *location, bool dry_run, uint16_t *drive);
/* The new drives are named from `*first` on, in the order given. */
int drives_add(struct pool *pool, const struct locations *drives, bool dry_run, uint16_t *first);

/* Drains it and lets it go. Refuses at the start if what it holds cannot fit elsewhere. */
int drive_remove(struct pool *pool, uint16_t drive, const struct move_options *options,
		 struct move_report *report);

/* Adds a drive, and drains the old one, live or dead, onto it. Run again, it goes on. */
int drive_replace(struct pool *pool, uint16_t drive, const char *location,
		  const struct move_options *options, struct move_report *report,
		  uint16_t *successor);
