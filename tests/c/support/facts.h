/*
 * What a user can see of the pools of support/sites.h, as words that a table can state:
 *
 *	a/v=old			a volume holds the content of that name, or is "refused" or "lost"
 *	a/f=x:old+d/y:new	a folder volume holds files with those contents
 *	a/v@s=old		a snapshot; a/v@undo and a/v@auto list all of that kind
 *	a/v>c=copying		its end of a clone or pair with the volume c
 *	a/policy:p=3		a threshold, and as a/count:p the errors so far
 *	a/cst=pending		a/probes=7, a/d1=down, a/d1:domain=top, a/errors=1
 *	group:g=ok,a/v,k=v	as both pools show it together; a remote mirror is mirror:g
 *	a/owes=update		a mirror of one of its groups is not current, or was "refused"
 */
#pragma once

#include "support/lab.h"

#define FACTS_MAX 32

struct fact {
	char key[32];
	char value[64];
};

struct facts {
	struct fact items[FACTS_MAX];
	size_t count;
};

struct facts_text {
	char text[1024];
};

/*
 * Puts the files old, new, small and patch in the sandbox. The other contents are "patched" (old
 * with the patch at 5000), "twice" (and at 30000), "moved" (only there), "short" (old, cut to 20001
 * bytes), "blank" (1000 zeros), and "far", which is 9 MiB with old at 0 and the patch at 8500k.
 */
void facts_write_files(struct lab *lab);

/* Reads all, and writes nothing. The pools must pass `check`, and a "synced" pair be equal. */
struct facts facts_observe(struct lab *lab, bool with_drives);
/* `changes` is words like those above, and "-KEY" for one that goes. Takes NULL. */
void facts_change(struct facts *facts, const char *changes);
/* The changes that lead from one to the other: "" if they are equal. */
struct facts_text facts_difference(const struct facts *from, const struct facts *to);
bool facts_are_equal(const struct facts *a, const struct facts *b);
/* They differ, but only in that pairs are suspended in `to`. */
bool facts_are_suspended_from(const struct facts *from, const struct facts *to);
