/* The part of a check that is about encryption. It needs no passphrase. */
#pragma once

#include "repair/check_report.h"
#include "volume/pool.h"

/* `encrypted_rows` is how many the maps have. */
int check_keys(struct pool *pool, uint64_t encrypted_rows, struct check_report *report);
