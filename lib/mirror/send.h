/* Filling the stages of a sync. For sync.c. */
#pragma once

#include "mirror/sync.h"
#include "peer/range_copy.h"

struct sync {
	struct pool_set *set;
	struct pool *receiver;
	struct sync_job *jobs;
	size_t count;
	uint64_t read_bytes;
	struct pace pace;
};

/* Opens or resumes the job's stage, and leaves it complete. It may commit in both pools. */
int send_job(struct sync *sync, struct sync_job *job);
