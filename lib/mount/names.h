/*
 * What the names of a mount stand for:
 *
 *	VOLUME			a folder if it was made of one, and otherwise a file
 *	.snapshots/VOLUME/NAME	the same for a snapshot
 *
 * VOLUME@NAME works at the top and in .snapshots, and is not listed. All of these functions are
 * work for window_run, and fail with ERR_NOT_FOUND for a name that stands for nothing.
 */
#pragma once

#include "mount/places.h"

#define SNAPSHOTS_FOLDER ".snapshots"
#define LISTINGS_KEPT 8U

/* The names in a folder, as they were at one time. */
struct listing {
	unsigned references;
	struct version version;
	uint32_t inode;
	struct folder_entries entries;
};

struct mount_names {
	struct pool_window *window;
	struct places places;
	/* The one that was used last comes first. */
	struct listing *kept[LISTINGS_KEPT];
};

void names_init(struct mount_names *names, struct pool_window *window);
void names_destroy(struct mount_names *names);

/* Gives the place a reference. */
int names_lookup(struct mount_names *names, struct place *parent, const char *name,
		 struct place **place);
/* Brings a folder up to date with its volume. */
int names_settle(struct mount_names *names, struct place *place);
int names_list(struct mount_names *names, struct place *place, struct listing **listing);
/* Takes NULL. */
void listing_release(struct listing *listing);

/* Whether a volume of this name can be shown. */
bool names_can_show(const char *name);
