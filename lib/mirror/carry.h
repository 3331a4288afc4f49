/*
 * What a sync needs in order to carry snapshots. Each is built in the R2's pool beside the R2, on
 * the nearest version that is there already, and the R2 then moves on from the last. So they share
 * rows there as they do here, and the R2 itself still changes in one commit.
 */
#pragma once

#include "mirror/sync.h"
#include "volume/snapshot.h"

/* The sender's snapshots that a sync may carry or build on, oldest first. Free them either way. */
int carry_list(const struct sync_job *job, struct snapshots *list);
/* The snapshot's copy at the other end, or NULL. */
struct volume *carry_find_copy(const struct end *other, const struct volume *snapshot);
/*
 * Sets the job's base and differences, for a sender that the first `earlier` of its snapshots
 * precede. `live` is the sender's volume, as the sync sees it.
 */
int carry_plan(struct sync_job *job, const struct volume *live, size_t earlier);
/* Makes the job's stage a snapshot of the receiver. It does not commit. */
int carry_publish(struct sync_job *job);
/* A snapshot that is there already has been renamed here. It does not commit. */
int carry_name(const struct end *to, struct volume *copy, const struct volume *snapshot);
/* Before the receiver's volume is put on the job's base, and then for that step itself. */
int carry_prepare_move(struct pool_set *set, const struct sync_job *job);
int carry_move(struct sync_job *job);
/* An R2 with no schedule of its own keeps what the R1's would. It does not commit. */
int carry_prune(const struct sync_job *job);
/* In the sender, once the receiver has committed. It does not commit. */
int carry_record(const struct sync_job *job);

/* How many snapshots of an R1 its next sync has to carry. */
size_t carry_backlog(const struct end *end);
/* The most that those add to what the volume itself has to send. */
int carry_measure(const struct end *end, uint64_t *bytes);
/* At either end of a pair: from now on it carries snapshots, all of them, or none. No commit. */
int carry_switch(const struct end *end, bool is_on);
