/*
 * A drill is a command line on the two pools of support/sites.h, with every state that it may leave
 * them in. Scripts are those of support/console.h, and changes those of support/facts.h.
 */
#pragma once

#include "support/sweep.h"

#define DRILL_STEPS_MAX 6

struct drill {
	const char *name;
	/* It finds the volumes a/v=old and b/w=small. With some seeds, they are encrypted. */
	const char *setup;
	const char *command;
	/* The changes that it makes, in order. Each is all or nothing. */
	const char *steps[DRILL_STEPS_MAX];
	/* What a user does after an interruption, unless that is to repeat the command. */
	const char *resume;
	/* Changes from the first state to others that a fault or resuming may leave. */
	const char *detours[3];
	/* More work, which would go wrong on a wrong record of progress, and its changes. */
	const char *sequel;
	const char *outcome;

	int status;
	/* So many of the last steps are only warned of, if they fail. */
	unsigned optional_steps;
	/* It is never repeated: the sequel must work from any state. */
	bool is_abandoned;
	/* It commits on the way. */
	bool slow;
	/* It is about the drives of pool a, one of which may be out of use. */
	bool on_drives;
	/* They always are, and only a line with --key-file has the key. */
	bool is_about_keys;
};

struct drills {
	const struct drill *items;
	size_t count;
};

extern const struct drills copy_drills;
extern const struct drills key_drills;
extern const struct drills service_drills;
extern const struct drills version_drills;

/* What each test of drills_run finds in `*state`. */
struct drill_test {
	struct lab *lab;
	const struct drill *drill;
	size_t number;
};

/* Runs `test` once for every drill, and returns how many failed. */
int drills_run(const char *group, const struct drills *drills, CMUnitTestFunction test);

/*
 * Cuts the power. The pools must pass `check` and be in one of the drill's states, the last if the
 * command had ended, also with M drives of each gone. Resuming, which may be cut too, and the
 * sequel must then lead to the outcome. Returns the program's exit status.
 */
int drills_cut(const char *group, const struct drills *drills);

struct drill_fault {
	const struct saboteur *saboteur;
	/* The share of the calls that is tried. */
	unsigned one_in;
	/* No command may fail of it. */
	bool is_harmless;
	/* If not NULL, one that fails must say this, and blame neither a peer nor the data. */
	const char *cause;
};

/* The same demands after a call has failed, and the power has then been cut. Drills take turns. */
void drill_sweep(const struct drill_test *test, uint64_t seed, const struct drill_fault *fault);
