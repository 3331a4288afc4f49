/* How a stage's full stripes become rows. For the files of a stage only. */
#pragma once

#include "volume/stage.h"

void stage_rows_init(struct stage *stage);
/* Sends the stage's job on its way. With `is_last`, also waits for all. */
int stage_rows_start(struct stage *stage, bool is_last);
/* Between two jobs: gives up undo points while the host is nearly full. It may commit. */
int stage_spare_the_host(struct stage *stage);

int stage_put_stripe(struct stage *stage, uint64_t stripe, enum stripe_tag tag, uint64_t row);

/* Starts the stage's job, which is empty, on up to `*count` stripes, and tells how many. */
int stage_draw_job(struct stage *stage, struct supply *supply, uint64_t first, uint64_t *count);
/* Reads the rows that are to be written. With `zeros`, those that are zeros go there instead. */
int draw_rows(const struct supply *supply, struct run *run, uint64_t *zeros);
/* Gives back the rows in the job's mask. */
void draw_finish_zeros(struct stage *stage, struct job *job);
void stage_note_zeros(struct stage *stage, uint64_t stripe);
