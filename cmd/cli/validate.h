/* Holds a parsed command line against its command's table. */
#pragma once

#include "base/env.h"
#include "cli/args.h"

/* Fills in the number of each value, and applies `without_options`. Fails with ERR_USAGE. */
int args_validate(struct env *env, struct args *args);
