/* A disk that is read by position, and the source that reads one from start to end. */
#pragma once

#include "host/source.h"
#include "image/request.h"

struct image_medium {
	struct env *env;
	const char *name;
	uint64_t size_bytes;
	/* A power of two. Every read is of whole sectors, but for the end of the disk. */
	uint32_t sector_bytes;
	/* Fills `data`. After a failure, `*is_local` says that other sectors may yet be read. */
	int (*read)(struct image_medium *medium, struct range range, void *data, bool *is_local);
	/*
	 * Gives the first stretch of zeros that ends after `offset`. An empty one lies after
	 * `offset`, and says only that none begins before it.
	 */
	int (*find_hole)(struct image_medium *medium, uint64_t offset, struct range *hole);
	void (*close)(struct image_medium *medium);
};

/*
 * Takes the medium over, also if it fails. Nothing is read ahead into `avoided`, which must outlive
 * the source. If it `salvages`, sectors that cannot be read become gaps.
 */
int medium_source_open(struct image_medium *medium, bool salvages, struct ranges avoided,
		       struct source **source);

/* Adds to a source's gaps, of which there may be IMAGE_GAPS_MAX. */
int gaps_add(struct env *env, struct ranges *gaps, struct range gap);
