/*
 * The real command lines, run in a lab's sandbox on its drives. A program that uses this must be
 * linked with --wrap=discover and --wrap=new_drives_check, which is how they come to those drives.
 *
 * A script is lines parted by ";", each without the word mraid. Some are no commands:
 *
 *	!unplug POOL, !plug POOL	all of its drives; they are back when the script ends
 *	!rot VOLUME			damages the chunk of its first row that is on d1 of pool a
 *	!unlabel			damages the first label of that drive
 *	!lose VOLUME			damages all of its first row in pool a, but for one parity
 *chunk !spoil VOLUME			the same, by injected faults that no write mends !copy,
 *!restore			remembers the drives of pool a, and puts them back !save FILE
 *keeps what the line before printed !gzip FILE			makes FILE.gz
 *	!sh COMMAND			runs a shell command in the sandbox
 *	!busy LINE			a line that must end with "try again"
 *	!lossy LINE			one that must report lost data
 *	!try LINE			one that may be refused
 *	!serve VOLUME FILE OFFSET	a server of pool a takes a write and a flush, and is killed
 */
#pragma once

#include "support/sweep.h"
#include "support/terminal.h"

struct console {
	struct lab *lab;
	struct terminal terminal;
	/* Work takes so long, on the fake clock, that it commits on the way. */
	bool slow;
	/* A fault may take a drive out of use, so a scrub that says "degraded" has succeeded. */
	bool takes_degraded;
	/* If set, it is armed while a line runs. */
	const struct saboteur *saboteur;
	uint64_t after;
	bool struck;
	unsigned warning_count;

	struct memory *older;
	struct env *terminal_env;
	struct observer lab_observer;
	int outer_directory;
};

/* One at a time. It must not move while it is open. */
void console_open(struct console *console, struct lab *lab);
void console_close(struct console *console);

/* Stops at the first exit status that is not 0, and returns it. */
int console_try(struct console *console, const char *script);
/* Fails the test unless it ends with that status. */
void console_expect(struct console *console, const char *script, int status);
/* Takes NULL. */
void console_run(struct console *console, const char *script);
