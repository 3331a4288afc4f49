/*
 * Bulk work. The store's thread fills a job with rows, a task does its I/O and arithmetic, and
 * the store's thread finishes the jobs in the order that they were started. Memory is bounded by
 * the number of jobs. The wear of both runs is counted before a job is finished.
 */
#pragma once

#include "store/store.h"
#include "volume/cargo.h"

#define CONVEYOR_JOBS_MAX 56U

struct job {
	struct task task;
	struct conveyor *conveyor;
	/* Of its flight. */
	unsigned era;
	struct run *run;
	/* A second run, for work that compares or copies. */
	struct run *other;
	/* Set it if only `work` needs the columns. Such jobs hand them on, still in the cache. */
	bool shares_columns;
	/* Or the same for those of `other`. */
	bool shares_other_columns;
	/* The user's own, and zeroed for each use. */
	void *owner;
	uint64_t mask;
	/* For `finish` to set: the work is done once more, after that of the jobs that have
	 * started. */
	bool goes_again;
	struct cargo cargo;
	/* In the queue of those that have started, or among the idle. */
	struct job *next;
	/* The code is 0 unless the work failed. The env's own may be overwritten before the finish.
	 */
	struct error error;
};

struct conveyor {
	struct store *store;
	/* On any thread. It may use the job's runs, and nothing of the store's. */
	int (*work)(struct conveyor *conveyor, struct job *job);
	int (*finish)(struct conveyor *conveyor, struct job *job);
	/* What a run holds in each column, and jobs at once. */
	size_t column_bytes;
	unsigned window;
	/*
	 * If not 0, no more jobs than this run at once. More would reach a drive so far out of
	 * order that it had to seek.
	 */
	unsigned depth;
	/* PACE_BURSTS was asked for, and is of use. */
	bool has_bursts;
	/* The drives are memory, so a job never waits. */
	bool computes_only;

	/* A job was not finished, so what it was part of is incomplete. */
	bool failed;

	struct job *oldest;
	struct job *newest;
	/* The latest to have ended comes first, as it is the likeliest to be in the cache. */
	struct job *idle;
	unsigned started;
	/* `window` of them, from the first job on. A restore keeps 65,536 idle conveyors. */
	struct job *jobs;
	/* From the first time that two jobs overlap. */
	struct arena *arena;
	struct spare_columns *spare_columns;
};

enum conveyor_pace {
	/* One stream, whose rows lie in a few extents at a time. */
	PACE_STREAM,
	/* The same, on its way out of the pool, where larger pieces were measured to be slower. */
	PACE_OUTPUT,
	/* Work in many extents at once, which needs a queue at every drive. */
	PACE_SCATTERED,
	/*
	 * Jobs that read, and then go again to write to the same drives. Nothing is finished until
	 * the user drains it, which must be before all jobs have started, so that a drive reads
	 * much and then writes much.
	 */
	PACE_BURSTS,
};

/* What makes one request to a drive. Local disks may get twice as much. */
size_t conveyor_column_bytes(const struct geometry *geometry);

void conveyor_init(struct conveyor *conveyor, struct store *store, enum conveyor_pace pace,
		   int (*work)(struct conveyor *conveyor, struct job *job),
		   int (*finish)(struct conveyor *conveyor, struct job *job));
/* Waits for the jobs that are running and counts their wear, without finishing them. */
void conveyor_destroy(struct conveyor *conveyor);

/* For work in so many extents at once, which have no drive in common. */
void conveyor_keep_order(struct conveyor *conveyor, unsigned extents);

/* For one that is drained, and kept for a later command. */
void conveyor_forget_keys(struct conveyor *conveyor);

/* An empty job, once there is one to spare. */
int conveyor_next(struct conveyor *conveyor, struct job **job);
/* Whether its stripes leave room for another of that size, if they are all decoded. */
bool job_has_room(const struct job *job, uint32_t stripe_bytes);
/* Starts the job that conveyor_next gave last. */
void conveyor_start(struct conveyor *conveyor, struct job *job);
/* Starts the last job and drains. A job on its own runs on this thread, which is quicker. */
int conveyor_finish_with(struct conveyor *conveyor, struct job *job);
/* Finishes every job that was started. */
int conveyor_drain(struct conveyor *conveyor);
