/* Storing a folder as a volume. After any crash or failure, it is wholly old or wholly new. */
#pragma once

#include "folder/scan.h"
#include "host/import.h"

struct folder_plan {
	struct import_plan volume;
	/* The folder: its name for messages, and a descriptor. */
	const char *path;
	int fd;
	const char *const *excludes;
	size_t exclude_count;
	/* Compare every file with its stored version, whatever its size and times say. */
	bool rereads;
	bool dry_run;
};

/* How the volume got its content. */
enum folder_way {
	FOLDER_CREATED,
	FOLDER_UPDATED,
	/* Something else had changed the volume, so no stamp was trusted. */
	FOLDER_COMPARED,
	/* The rest are the reasons for making the filesystem anew. */
	FOLDER_OUTGROWN,
	FOLDER_DAMAGED,
	FOLDER_WAS_IMAGE,
};

struct folder_report {
	enum folder_way way;
	struct folder_tally tally;
	uint64_t read_bytes;
	uint64_t written_bytes;
	/* The caller frees them. */
	struct omissions omissions;
};

/* It succeeds although files are left out. */
int import_folder(struct host *host, const struct folder_plan *plan, struct folder_report *report);
