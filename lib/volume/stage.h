/*
 * A staged change: new content for a volume, built out of sight over as many commits as it takes,
 * and made visible by one. It is a map of the stripes that differ. Stripes of zeros become holes,
 * and a stripe that equals what is there already is left alone.
 *
 * Write in ascending order for speed; any order is correct. A long stage commits now and then,
 * which also commits whatever else has been changed in the pool.
 *
 *	stage_begin; stage_write ...; stage_publish; stage_close; pool_commit
 */
#pragma once

#include <sys/uio.h>

#include "volume/garbage.h"
#include "volume/parcels.h"
#include "volume/volume.h"

/* The content of a new volume, where any thread can read it by position. */
struct supply {
	/* Fills all the pieces, or fails. */
	int (*read)(const struct supply *supply, uint64_t offset, struct iovec *pieces,
		    unsigned count);
	/* What is not yet taken is worth reading up to here. */
	uint64_t end_bytes;
};

struct stage {
	struct pool *pool;
	/* The job that it belongs to. */
	const struct env *owner;
	/* NULL if it is to become a new volume. */
	struct volume *volume;
	/* Set `state` to STAGE_KEPT for it to outlive this writer. Its `map` finds it again. */
	struct stage_record record;
	/* That of its volume, or the one that the new volume gets. */
	struct volume_format format;
	/* Write stripes even if they are unchanged, and only with full redundancy. */
	bool relocates;
	/* With that: the old rows are past reading, so even a degraded one is better. */
	bool may_degrade;
	/* It holds what a pulled volume lacked, so it changes no content. */
	bool fetches;
	/* The caller does the committing. */
	bool no_checkpoints;
	/* Even so, it may commit in order to make room. */
	bool makes_room;
	/* Or only in order to compact. */
	bool compacts;
	/* Encrypted stripes are seldom as they were, and to find out means reading them. */
	bool expects_changes;
	/* Its writes fill no gaps by themselves. */
	bool keeps_gaps;
	/* What its new rows hold, before parity. */
	uint64_t written_bytes;

	/* What has been written, if the volume has gaps; and those that replace them all. */
	struct ranges filled;
	struct ranges gaps;
	bool has_new_gaps;
	/* NULL until a stripe needs it, and while it is locked. */
	struct key *key;

	struct conveyor conveyor;
	struct job *job;
	/* The job's last row is a stripe that is filled up to `position`. */
	bool stripe_is_open;
	uint64_t position;
	struct shipper shipper;
	/* No compaction would give its stripes shorter rows. */
	bool must_waste;
	/* Jobs may draw their stripes from this offset on. */
	uint64_t draws_from;
	uint64_t checkpoint_bytes;
	uint64_t checkpoint_us;
	bool published;
	struct stage *next;
};

static inline bool stage_is_mine(const struct stage *stage)
{
	return stage->owner == env_here(stage->pool->env);
}

int stage_begin(struct pool *pool, struct volume *volume, struct stage **stage);
/* For a new volume, as is stage_begin with NULL, which gives it the default format. */
int stage_begin_new(struct pool *pool, struct volume_format format, struct stage **stage);
/* One that is never published: it only names stripes, by number, that are about to change. */
int stage_begin_naming(struct pool *pool, struct volume *volume, const struct ranges *stripes,
		       struct stage **stage);
/* Opens one that was kept. `volume` must be the one that it began with, unchanged since. */
int stage_resume(struct pool *pool, struct volume *volume, uint64_t map, struct stage **stage);
/* Gives up one that was kept and is not open. Does nothing if there is none. */
int stage_discard(struct pool *pool, uint64_t map);
/* One that was neither published nor kept is given up. Takes NULL. */
void stage_close(struct stage *stage);

/* These grow the volume if they go past its end. */
int stage_write(struct stage *stage, uint64_t offset, const void *data, size_t length);
int stage_zero(struct stage *stage, uint64_t offset, uint64_t length);
/* Writing without a copy: fill some of the window, and say how much. That fills no gaps. */
int stage_window(struct stage *stage, uint64_t offset, uint8_t **data, size_t *length);
void stage_advance(struct stage *stage, size_t length);
/*
 * Appends some whole stripes from the supply, which must outlive the stage. Where that is not
 * possible or not worthwhile, `*length` is 0, and the caller writes the next bytes itself.
 */
int stage_draw(struct stage *stage, uint64_t offset, struct supply *supply, uint64_t *length);
/* The stripe at `offset` has just been written whole. This frame of it may save compressing it. */
int stage_offer_frame(struct stage *stage, uint64_t offset, const struct row_form *form,
		      const uint8_t *frame, size_t length);
/* A whole stripe of the volume's key, of which `length` bytes are within the volume. */
int stage_write_ciphertext(struct stage *stage, uint64_t offset, size_t length,
			   const struct row_form *form, const uint8_t *ciphertext);
int stage_set_size(struct stage *stage, uint64_t size_bytes);

/* See volume/gaps.h. The range has been written, so it is no gap any more. */
int stage_fill_gaps(struct stage *stage, uint64_t offset, uint64_t length);
/* The volume is to have just these, whatever is written. */
int stage_set_gaps(struct stage *stage, const struct ranges *gaps);
/* The same, with those of a volume in any pool. */
int stage_take_gaps(struct stage *stage, struct pool *pool, const struct volume *source);

/* Marks every stripe that the range touches as lost. It must lie within the stage's size. */
int stage_lose(struct stage *stage, uint64_t offset, uint64_t length);
/* Such a stripe can only be written whole. These two do not see what is not yet drained. */
int stage_is_lost_at(struct stage *stage, uint64_t offset, bool *is_lost);
/*
 * As stage_set_size, for a copy: the new end may lie in such a stripe, or in an encrypted one. The
 * caller replaces that if it differs.
 */
int stage_set_size_of_copy(struct stage *stage, uint64_t size_bytes);

/* Stores all that has been written, so that the map is complete and the next commit keeps it. */
int stage_drain(struct stage *stage);
/* Drains it and frees its buffers, for a caller that keeps many open. */
int stage_park(struct stage *stage);
/* After stage_drain: moves `*stripe` to the next that differs, or to UINT64_MAX. */
int stage_next_change(struct stage *stage, uint64_t *stripe);
/* What a stripe is, with the changes that have been stored so far. */
int stage_get_stripe(struct stage *stage, uint64_t stripe, struct map_entry *entry);

/* Neither commits. Several stages that are published before one commit appear together. */
int stage_publish(struct stage *stage);
int stage_publish_new(struct stage *stage, const char *name, uint32_t lss, struct volume **volume);

/* For the pool, before any commit: finishes the row writes that are under way. */
int stage_settle(struct stage *stage);
