/* Reports of data that is lost. */
#pragma once

#include <jansson.h>

#include "cli/cli.h"
#include "volume/loss.h"

/*
 * The key "lost", and the ranges for a person, even under --quiet. With a pool that can be read, it
 * also names the files in them. In a job it may pause.
 */
void report_losses(struct out *out, struct pool *pool, const struct losses *losses);
/* The same again, from the value of that key. */
void repeat_losses(struct out *out, const json_t *lost);
