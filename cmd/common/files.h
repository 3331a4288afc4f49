/* The files that commands are told to write. */
#pragma once

#include "cli/cli.h"

/* Replaces the file whole. It refuses a drive, a block device and the pool's own files. */
int cli_write_file(struct cli *cli, const char *path, char *text);
