/* The files and folders of a mount that the kernel knows of, each by its folder and its name. */
#pragma once

#include "mount/window.h"

enum place_kind {
	PLACE_TOP,
	/* .snapshots, and one volume's folder in that. */
	PLACE_SNAPSHOTS,
	PLACE_SNAPSHOTS_OF,
	/* A volume or a snapshot as one file. */
	PLACE_IMAGE,
	/* In a folder volume. A folder follows its changes; anything else never changes. */
	PLACE_FOLDER,
	PLACE_FILE,
};

struct place_content {
	enum place_kind kind;
	/* Only the family, for PLACE_SNAPSHOTS_OF; and none above that. */
	struct version version;
	bool is_in_snapshot;
	struct file_info info;
	/* The volume could not be read, so it may yet turn out to be something else. */
	bool is_guess;
};

struct place {
	struct place *parent;
	const char *name;
	struct place_content content;
	unsigned depth;
	/* The kernel's, and one for each place within it. */
	uint64_t references;
	/* Otherwise its name has come to mean another. */
	bool is_named;
	struct place *previous;
	struct place *next;
};

struct places {
	struct place top;
	/* For tsearch. */
	void *by_name;
};

void places_init(struct places *places, struct place_content top);
void places_destroy(struct places *places);

/* NULL if there is none. */
struct place *places_find(const struct places *places, struct place *parent, const char *name);
/* It has no reference yet, and takes the name from any that has it. NULL without memory. */
struct place *places_add(struct places *places, struct place *parent, const char *name,
			 const struct place_content *content);
void places_release(struct places *places, struct place *place, uint64_t references);
