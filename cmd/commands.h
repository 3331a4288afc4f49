/* The registry. X(name) stands for `const struct command name_command`, defined in cmd/name.c. */
#pragma once

#include "cli/command.h"

/* One a line, in alphabetical order. The shell links readline, so the plugin leaves it out. */
/* clang-format off */
#define COMMANDS(X, SHELL) \
	X(alert) \
	X(assemble) \
	X(backup) \
	X(care) \
	X(check) \
	X(clone) \
	X(compact) \
	X(complete) \
	X(copy_extent) \
	X(create) \
	X(cst) \
	X(drive) \
	X(dump) \
	X(export) \
	X(extract) \
	X(get) \
	X(group) \
	X(help) \
	X(history) \
	X(import) \
	X(inject) \
	X(jobs) \
	X(key) \
	X(load) \
	X(ls) \
	X(manual) \
	X(map) \
	X(mirror) \
	X(mount) \
	X(policy) \
	X(rebalance) \
	X(rebuild) \
	X(reshape) \
	X(restore) \
	X(scrub) \
	X(serve) \
	X(set) \
	SHELL(shell) \
	X(snapshot) \
	X(status) \
	X(undo) \
	X(volume) \
	X(write) \
	/* end */
/* clang-format on */

#define X(name) extern const struct command name##_command;
COMMANDS(X, X)
#undef X

/* The program itself: every command is a subcommand of this one. */
extern const struct command mraid_command;
