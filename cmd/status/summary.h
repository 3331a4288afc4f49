/*
 * All that `status` reports. It is gathered before anything is printed, because a command that
 * races a writer is run again (invariant 10).
 */
#pragma once

#include "cli/cli.h"
#include "common/formats.h"
#include "repair/health.h"
#include "status/group_mirrors.h"
#include "status/smart.h"
#include "volume/pool.h"

#define ADVICE_MAX 44

/* Something that is the matter, and what to do about it. */
struct advice {
	struct phrase problem;
	/* What follows "mraid -p POOL", or empty. */
	struct phrase command;
	/* For the option that `command` ends with, not yet quoted; or empty. */
	struct phrase value;
	/* It is printed under --quiet too. */
	bool urgent;
};

/* None of this bears on the pool's own health. */
struct copy_troubles {
	uint64_t suspended_pairs;
	/* Of R1s only: on the other side, a failover was the admin's own doing. */
	uint64_t failed_over_pairs;
	uint64_t failed_clones;
	struct group_mirror_summary groups;
};

struct summary {
	struct health health;
	uint64_t capacity_bytes;
	uint64_t used_bytes;
	/* What only undo points hold, which counts as free. */
	uint64_t undo_bytes;
	/* Of all volumes, in a pool that has any compression. */
	struct volume_space volumes;
	/* What has yet to be moved to the pool's layout. */
	uint64_t reshape_left_bytes;
	/* One that would hold clearly more, unless its K is 0. */
	struct layout better_layout;
	uint64_t better_capacity_bytes;
	bool has_snapshots;
	/* The loss of as many drives as the setting `spares` says could be rebuilt. */
	bool spare_suffices;
	/* Extents that a rebuild, or a copy of the worn ones, would find no room for. */
	size_t homeless_lost;
	size_t homeless_worn;
	/* And those that a drive has lost by shrinking. */
	size_t homeless_cut;
	/* Fewer drives would stay after a rebuild than a row is wide, even if there is no row. */
	bool has_too_few_drives;
	/* When any extent was last scrubbed, and the one that has waited longest. 0 is never. */
	uint64_t last_scrub_ms;
	uint64_t oldest_scrub_ms;
	struct copy_troubles copies;
	struct smart_summary smart;
	/* Why the pool's server gave no report, if it was asked. */
	struct error server_error;
	/* The most pressing first. */
	struct advice advice[ADVICE_MAX];
	size_t advice_count;
	/* Someone should be woken: there is urgent advice, or faults are being injected. */
	bool needs_attention;
};

int summary_gather(struct pool *pool, struct summary *summary);
void summary_advise(struct store *store, struct summary *summary);
bool summary_has_urgent_advice(const struct summary *summary);

/* node_exporter's text format, to `path`, which may be "-". */
int summary_print_metrics(struct cli *cli, const struct summary *summary, const char *path);
