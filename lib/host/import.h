/* Storing bytes in a volume. After any crash or failure, it is wholly old or wholly new. */
#pragma once

#include "host/host.h"
#include "host/source.h"

struct import_report {
	struct volume *volume;
	uint64_t read_bytes;
	/* The size of the content that it replaced. */
	uint64_t replaced_bytes;
	/* What went into new rows: neither zeros, nor stripes that were there already. */
	uint64_t written_bytes;
};

struct import_plan {
	const char *name;
	/* The volume may exist. */
	bool replaces;
	uint32_t lss;
	/* NULL for the default, or for that of a volume that exists, which keeps its size of
	 * stripe. */
	const struct volume_format *format;
};

/* Makes a volume of all that the source gives. */
int import_volume(struct host *host, const struct import_plan *plan, struct source *source,
		  struct import_report *report);
/* Writes it into a volume at `offset`. What would go past the end is refused. */
int import_at(struct host *host, struct volume *volume, uint64_t offset, struct source *source,
	      struct import_report *report);

/* Fails as import_at would before it writes anything. */
int import_check_at(struct host *host, struct volume *volume, uint64_t offset,
		    const struct source *source);

/* Fills a stage from `offset` on, and fails rather than pass `limit`. Shows progress. */
int import_into_stage(struct stage *stage, uint64_t offset, uint64_t limit, struct source *source,
		      uint64_t *read_bytes);
