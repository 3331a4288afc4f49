#include "common/copies.h"

#include <stdlib.h>

#include "common/groups.h"
#include "common/losses.h"
#include "common/report.h"
#include "volume/snapshot.h"

int selection_add(struct cli *cli, struct selection *selection, struct pool_volume volume)
{
	if (!vector_make_room(&selection->items, selection->count, sizeof(volume)))
		return fail_memory(cli->env);
	selection->items[selection->count++] = volume;
	return 0;
}

static int find_qualified(struct cli *cli, const char *text, struct pool_volume *found)
{
	struct gns *gns;
	int err = cli_gns(cli, &gns);

	if (!err)
		err = gns_find_member(gns, text, found);
	gns_close(gns);
	return err;
}

static void warn_of_namesake(struct cli *cli, struct pool_volume taken, const struct pool *other)
{
	const bool by_uuid = strcmp(pool_name(taken.pool), pool_name(other)) == 0;
	char uuid[UUID_TEXT_SIZE];

	env_warn(cli->env,
		 "pools %s and %s both have a volume '%s', and the first is taken; for the other, "
		 "write %s/%s",
		 pool_name(taken.pool), pool_name(other), taken.volume->name,
		 by_uuid ? uuid_format(pool_uuid(other), uuid) : pool_name(other),
		 taken.volume->name);
}

static int find_by_name(struct cli *cli, const char *name, struct pool_volume *found)
{
	*found = (struct pool_volume){ cli_pool(cli), NULL };
	if (strchr(name, '/'))
		return find_qualified(cli, name, found);
	for (size_t i = 0; i < cli->pools->count; i++) {
		struct pool_volume match = { cli->pools->hosts[i].pool, NULL };
		const int err = volume_lookup(match.pool, name, &match.volume);

		if (err && !found->volume)
			return err;
		if (err || !match.volume)
			continue;
		if (found->volume)
			warn_of_namesake(cli, *found, match.pool);
		else
			*found = match;
	}
	return found->volume ? 0 : volume_find(found->pool, name, &found->volume);
}

int cli_find_volume(struct cli *cli, const struct args *args, struct pool_volume *found)
{
	return find_by_name(cli, args_text(args, "VOLUME", ""), found);
}

static int find_source(struct cli *cli, const char *word, struct pool_volume *found)
{
	const char *at = strrchr(word, '@');
	int err = find_by_name(cli, word, found);

	if (err != ERR_NOT_FOUND || !at || at == word)
		return err;
	SCOPED_FREE char *volume = strndup(word, (size_t)(at - word));

	err = volume ? find_by_name(cli, volume, found) : fail_memory(cli->env);
	if (err)
		return err;
	const char *slash = strchr(volume, '/');

	return snapshot_find(found->pool, slash ? word + (slash + 1 - volume) : word,
			     &found->volume);
}

int cli_find_source(struct cli *cli, const struct args *args, struct pool_volume *found)
{
	return find_source(cli, args_text(args, "VOLUME", ""), found);
}

static int select_group(struct cli *cli, const struct args *args, struct selection *selection)
{
	struct group *group;
	int err = cli_group(cli, args, "--group", &group);

	if (err)
		return err;
	selection->is_group = true;
	for (size_t i = 0; !err && i < group->member_count; i++)
		err = selection_add(cli, selection, group->members[i]);
	group_free(group);
	return err;
}

int cli_select(struct cli *cli, const struct args *args, struct selection *selection)
{
	struct pool_volume found;

	*selection = (struct selection){ 0 };
	if (args_has(args, "--group"))
		return select_group(cli, args, selection);
	if (!args_has(args, "VOLUME"))
		return 0;
	const int err = cli_find_volume(cli, args, &found);
	return err ? err : selection_add(cli, selection, found);
}

static int list_volume(struct pool_volume listed, struct table *table, link_lister *add_row)
{
	int err = 0;

	for_each_link_of(link, listed.pool, listed.volume, err) {
		struct end end;
		struct peer peer;

		err = end_of_link(listed, &link, &end);
		if (!err)
			err = peer_find(listed.pool, &link.peer, &peer);
		if (!err)
			err = add_row(table, &end, &peer);
	}
	return err;
}

int cli_list_links(struct cli *cli, const char *only, struct table *table, link_lister *add_row)
{
	struct pool_volume listed;
	int err = only ? find_source(cli, only, &listed) : 0;

	if (!err && only)
		err = list_volume(listed, table, add_row);
	for (size_t i = 0; !only && i < cli->pools->count; i++) {
		listed = (struct pool_volume){ cli->pools->hosts[i].pool, NULL };
		while (!err && !(err = volume_next(listed.pool, &listed.volume)) && listed.volume)
			err = list_volume(listed, table, add_row);
	}
	table_end(table);
	return err;
}

int cli_end_salvage(struct cli *cli, struct losses *salvaged, int err)
{
	if (!salvaged)
		return err;
	const uint64_t lost_bytes = losses_total_bytes(salvaged);

	report_losses(cli->out, err || cli->pools->count == 0 ? NULL : cli_pool(cli), salvaged);
	losses_free(salvaged);
	if (lost_bytes == 0)
		return err;
	out_attention(cli->out, "%s is marked as lost in the copy, and reads as an error there.",
		      size_text(lost_bytes).text);
	return err ? err : RESULT_DAMAGED;
}
