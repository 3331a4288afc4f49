/* `import` of a folder. */
#pragma once

#include "cli/cli.h"
#include "host/import.h"

#define EXCLUDE_PARAM                                                                     \
	{                                                                                 \
		"--exclude", VALUE_TEXT,                                                  \
			"of a folder: leave out what matches, such as '*.tmp' or /cache", \
			.placeholder = "PATTERN", .repeats = true                         \
	}
#define REREAD_PARAM                                                                        \
	{                                                                                   \
		"--reread", VALUE_NONE,                                                     \
			"of a folder: compare every file, whatever its size and times say", \
			.needs = "--replace"                                                \
	}

/* Does nothing, and leaves `*is_folder` false, if the command names something else. */
int import_if_folder(struct cli *cli, const struct args *args, const struct import_plan *volume,
		     const struct volume *replaced, bool *is_folder);
