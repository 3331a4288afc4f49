/* Cross-checks all metadata. It reads no volume data; that is a scrub's work. */
#pragma once

#include "repair/check_report.h"
#include "volume/pool.h"

/* Problems are no failure: they are in the report. */
int check_run(struct pool *pool, struct check_report *report);
