/* What the commands for clones and mirrors share. */
#pragma once

#include "cli/table.h"
#include "common/pools.h"
#include "peer/end.h"
#include "volume/loss.h"

/* Zeroed, it is empty. */
struct selection {
	struct pool_volume *items;
	size_t count;
	bool is_group;
};

int selection_add(struct cli *cli, struct selection *selection, struct pool_volume volume);
/* What VOLUME or --group names, if either is given. The caller frees `items` either way. */
int cli_select(struct cli *cli, const struct args *args, struct selection *selection);
/* The volume that VOLUME names, in the first of the pools given that has it. */
int cli_find_volume(struct cli *cli, const struct args *args, struct pool_volume *found);
/* The same, where VOLUME@NAME will do. */
int cli_find_source(struct cli *cli, const struct args *args, struct pool_volume *found);

/* Adds a row for a link, or none. */
typedef int link_lister(struct table *table, const struct end *end, const struct peer *peer);
/* Fills the table from the links of one volume, or with NULL of all, in all pools, and ends it. */
int cli_list_links(struct cli *cli, const char *only, struct table *table, link_lister *add_row);

/* Ends a command with --salvage, whose work returned `err`. It frees the losses. Takes NULL. */
int cli_end_salvage(struct cli *cli, struct losses *salvaged, int err);
