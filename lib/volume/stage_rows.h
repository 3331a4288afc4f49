/* How a stage's full stripes become rows. For the files of a stage only. */
#pragma once

#include "volume/stage.h"

void stage_rows_init(struct stage *stage);
/* Sends the stage's job on its way. With `is_last`, also waits for all. */
int stage_rows_start(struct stage *stage, bool is_last);
/* Between two jobs: gives up undo points while the host is nearly full. It may commit. */
int stage_spare_the_host(struct stage *stage);

/* Appends a row for the stripe to the stage's job, and its parcel. */
struct row *stage_add_stripe(struct stage *stage, uint64_t stripe);
bool stage_job_has_room(const struct stage *stage);

enum likeness {
	LIKENESS_NONE,
	LIKENESS_LIKELY,
	LIKENESS_UNKNOWN,
};

/* Whether a stripe of the job is what an old row holds, as far as checksums tell. */
int stage_guess_likeness(struct job *job, unsigned index, const struct row *old,
			 enum likeness *likeness);
/* In the task: reads those old rows, and settles the parcels that are the same. */
int stage_compare(struct job *job);

/* `*list` is that of the volume, and becomes the one that it is to have. */
int stage_publish_gaps(struct stage *stage, uint32_t *list);

int stage_put_stripe(struct stage *stage, uint64_t stripe, enum stripe_tag tag, uint64_t row);

/* Starts the stage's job, which is empty, on up to `*count` stripes, and tells how many. */
int stage_draw_job(struct stage *stage, struct supply *supply, uint64_t first, uint64_t *count);
/* Reads the stripes that are due and not in their slots. The first time, it finds the empty ones.
 */
int draw_rows(const struct supply *supply, struct job *job);
void stage_note_zeros(struct stage *stage, uint64_t stripe);
