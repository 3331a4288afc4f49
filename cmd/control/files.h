/* A caller opens the files that its job asks for, and only those that the user named. */
#pragma once

#include "cli/options.h"
#include "cli/words.h"
#include "control/disk_relay.h"
#include "host/output.h"

struct caller_files {
	struct env *env;
	const struct options *options;
	const struct words *named;
	/* They are to be written, and not read. */
	bool are_outputs;
	/* Its `fd` starts as -1. Close it when the job has ended. */
	struct output output;
	/* Close it then too. */
	struct disk_feed feed;
};

void files_answer(struct caller_files *files, int socket, struct message *question);
