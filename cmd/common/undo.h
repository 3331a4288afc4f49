/* Telling the admin whether a change can be taken back. */
#pragma once

#include "cli/cli.h"

/*
 * After a replace, a shrink or a rollback. `volume` is NULL for several. Where nothing was kept, it
 * warns only if the change `is_drastic`.
 */
void report_undo(struct cli *cli, const char *volume, bool is_drastic);
