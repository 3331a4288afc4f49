#include "archive/backup.h"

#include <stdlib.h>

#include "archive/pack.h"
#include "base/files.h"
#include "commands.h"
#include "common/groups.h"
#include "common/report.h"
#include "volume/snapshot.h"

/* A volume whose own name matches the whole word wins. */
static int find_source(struct env *env, struct gns *gns, const char *word,
		       struct pool_volume *found)
{
	const char *name = basename(word);
	const char *at = strrchr(name, '@');
	int err = gns_find_member(gns, word, found);

	if (err != ERR_NOT_FOUND || !at || at == name)
		return err;
	SCOPED_FREE char *volume = strndup(word, (size_t)(at - word));

	err = volume ? gns_find_member(gns, volume, found) : fail_memory(env);
	return err ? err : snapshot_find(found->pool, name, &found->volume);
}

static int find_volumes(struct cli *cli, const struct args *args, struct pool_volume *volumes)
{
	const size_t count = args_times_given(args, "VOLUME");
	struct gns *gns = NULL;
	int err = count > 0 ? cli_gns(cli, &gns) : 0;

	for (size_t i = 0; !err && i < count; i++)
		err = find_source(cli->env, gns, args_text_at(args, "VOLUME", i), &volumes[i]);
	gns_close(gns);
	return err;
}

static int check_label(struct cli *cli, const struct args *args, const char *option)
{
	const char *label = args_text(args, option, NULL);

	if (!label || !strchr(label, '@'))
		return label ? snapshot_check_name(cli->env, label) : 0;
	return fail_hint(cli->env, ERR_USAGE, "Name the volumes after the file.",
			 "%s takes only the NAME of VOLUME@NAME", option);
}

static void report(struct out *out, const struct manifest *manifest, const char *since,
		   uint64_t archive_bytes)
{
	out_open_list(out, "volumes");
	for (size_t i = 0; i < manifest->volume_count; i++) {
		out_open(out, NULL);
		out_set(out, "name", cell_text(manifest->volumes[i].name));
		out_set(out, "size_bytes", cell_bytes(manifest->volumes[i].size_bytes));
		out_set(out, "crc64", cell_id(manifest->volumes[i].crc));
		out_set(out, "encrypted", cell_bool(manifest->volumes[i].format.key_id != 0));
		out_set(out, "since", cell_text(manifest->volumes[i].base.name));
		out_close(out);
	}
	out_close(out);
	out_set(out, "group_count", cell_count(manifest->group_count));
	out_set(out, "policy_count", cell_count(manifest->policy_count));
	out_set(out, "archive_bytes", cell_bytes(archive_bytes));
	out_say(out, "Backed up %zu volume%s, %zu group%s and %zu %s, in %s.",
		manifest->volume_count, plural(manifest->volume_count), manifest->group_count,
		plural(manifest->group_count), manifest->policy_count,
		manifest->policy_count == 1 ? "policy" : "policies", size_text(archive_bytes).text);
	if (manifest->has_ciphertext)
		out_say(out, "Encrypted volumes stay encrypted in it, with the passphrases that "
			     "they have now.");
	if (since)
		out_say(out,
			"It holds only the changes since snapshot %s, so keep the backups before "
			"it.",
			since);
}

static int run(struct cli *cli, const struct args *args)
{
	const size_t count = args_times_given(args, "VOLUME");
	SCOPED_FREE struct pool_volume *volumes = calloc(count + 1, sizeof(*volumes));
	struct host hosts[POOLS_MAX];
	struct backup_plan plan = { .path = args_text(args, "FILE", ""),
				    .level = (int)args_count(args, "--level", PACK_LEVEL_DEFAULT),
				    .hosts = hosts,
				    .is_group = args_has(args, "--group"),
				    .snapshot = args_text(args, "--snapshot", NULL),
				    .since = args_text(args, "--since", NULL),
				    .decrypts = args_has(args, "--decrypt") };
	struct manifest manifest = { 0 };
	struct group *group = NULL;
	uint64_t archive_bytes = 0;
	int err = volumes ? check_label(cli, args, "--since") : fail_memory(cli->env);

	if (!err)
		err = check_label(cli, args, "--snapshot");
	if (!err)
		err = find_volumes(cli, args, volumes);
	if (!err)
		err = cli_lock_group(cli, args);
	if (!err && args_has(args, "--group"))
		err = cli_group(cli, args, "--group", &group);
	if (!err && path_is_stdout(plan.path))
		err = out_claim_binary(cli->out, "a backup");
	plan.host_count = cli_group_hosts(cli, group, hosts);
	plan.volumes = group ? group->members : volumes;
	plan.volume_count = group ? group->member_count : count;
	if (!err)
		err = backup_write(&plan, &manifest, &archive_bytes);
	if (!err)
		report(cli->out, &manifest, plan.since, archive_bytes);
	manifest_free(&manifest);
	group_free(group);
	return err;
}

static const struct param params[] = {
	{ "FILE", VALUE_FILE, "the .tar.zst to write; - is standard output", .required = true },
	{ "VOLUME", VALUE_VOLUME, "a volume, VOLUME@SNAPSHOT or POOLNAME/VOLUME; default: all",
	  .repeats = true, .one_of = 1 },
	{ "--group", VALUE_GROUP, "save this group's members", .one_of = 1 },
	{ "--snapshot", VALUE_TEXT, "save each volume as it was at its snapshot of this name" },
	{ "--since", VALUE_TEXT, "save only what changed since the snapshot of this name" },
	{ "--decrypt", VALUE_NONE,
	  "save encrypted volumes as plain images, which takes their keys" },
	{ "--level", VALUE_COUNT, "how hard zstd tries; default: 3", .min = 1,
	  .max = PACK_LEVEL_MAX },
};

const struct command backup_command = {
	.name = "backup",
	.summary = "save volumes, groups and policies in an archive",
	.description =
		"The file is a sparse tar in checksummed zstd, so plain tar extracts each volume "
		"as NAME.img. It shows all volumes at one instant, also those that are served. The "
		"file gets its name only when it is whole and durable.\n"
		"A group is saved if all of its members are, and a policy if its volume is. A "
		"snapshot is restored under the name of its volume.\n"
		"With --since the backup is incremental: it holds changes and no images, and "
		"`restore` applies them only to a volume that has that snapshot's content.\n"
		"An encrypted volume is saved as it is stored, with no key, and only mraid "
		"restores it.",
	.example = "mraid -p tank backup tank.tar.zst\n"
		   "mraid -p tank backup db.tar.zst --group db\n"
		   "mraid -p tank backup tue.tar.zst photos@tue --since mon",
	.topic = TOPIC_DATA,
	PARAMS(params),
	.needs = NEEDS_WRITE_IF_ABLE,
	.several_pools = true,
	.writes_file = true,
	.run = run,
};
