/* What a run of `cst` still has to do, on disk, and each step of it. For this folder only. */
#pragma once

#include "copy/cst.h"
#include "copy/lss.h"

/* The header has a bit for each LSS, and an LSS a bit for each volume. */
struct pending {
	uint8_t bits[LSS_BITMAP_BYTES];
	/* The track of that level itself: the pool's, or the LSS's global track. */
	bool own_track;
	/* In the header: a run is under way. */
	bool flag;
};

#define PENDING_HEADER LSS_COUNT

/* `which` is an LSS, or PENDING_HEADER. */
int pending_get(struct pool *pool, uint32_t which, struct pending *pending);

/*
 * Each clears a track and its pending bit. The caller holds `lock`, which they let go of while they
 * wait for the drives.
 */
int cst_clear_global_track(struct pool *pool, uint32_t lss, pthread_mutex_t *lock);
int cst_clear_volume(struct pool *pool, uint32_t volume_id, pthread_mutex_t *lock,
		     struct cst_report *report);
/* Once it has nothing pending. */
int cst_finish_lss(struct pool *pool, uint32_t lss);

/* Clears every LSS that the header names, on at most `report->limits` task control blocks. */
int cst_run_tasks(struct pool *pool, const struct pending *header, struct cst_report *report);
