/* It never opens the pool, since a label is what one looks at when a pool will not open. */
#include <stdlib.h>
#include <unistd.h>

#include "common/report.h"
#include "dump/parts.h"
#include "store/discover.h"

static void print_promise(struct out *out, const struct promise *promise)
{
	out_open(out, "promise");
	OUT_FIELDS(out, { "epoch", "Promised epoch", cell_count(promise->epoch) },
		   { "host", "By host", cell_unless_empty(promise->host) },
		   { "process", "By process", cell_count(promise->process.pid) },
		   { "held", "Still held", cell_bool(promise->held) });
	out_close(out);
}

static void print_superblocks(struct out *out, const struct survey *survey)
{
	static const struct column columns[] = { { "slot", "SLOT" },
						 { "epoch", "EPOCH" },
						 { "commit", "COMMIT" },
						 { "branch", "BRANCH" },
						 { "payload_bytes", "LENGTH" } };
	const struct slot *slots[] = { &survey->newest, &survey->older };
	struct table table = TABLE_BEGIN(out, "superblocks", columns);

	for (size_t i = 0; i < ARRAY_SIZE(slots); i++)
		if (slots[i]->payload)
			TABLE_ROW(&table, cell_text(i == 0 ? "newest" : "older"),
				  cell_count(slots[i]->rank.epoch),
				  cell_count(slots[i]->rank.commit),
				  cell_id(superblock_position(slots[i]).branch),
				  cell_bytes(slots[i]->payload_bytes));
	table_end(&table);
}

static void print_identity(struct out *out, const struct survey *survey)
{
	const struct identity *identity = &survey->identity;
	struct superblock superblock = { 0 };
	const bool has_name = survey->newest.payload && geometry_is_valid(&identity->geometry) &&
			      !superblock_decode(&survey->newest, &identity->geometry, &superblock);
	char uuid[UUID_TEXT_SIZE];

	OUT_FIELDS(
		out, { "pool", "Pool", cell_text(has_name ? superblock.head.name : NULL) },
		{ "name", "Drive", cell_text(drive_name(identity->index).text) },
		{ "uuid", "Drive UUID", cell_text(uuid_format(&identity->drive, uuid)) },
		{ "size_bytes", "Size", cell_bytes(identity->size_bytes) },
		{ "layout", "Layout",
		  cell_text(layout_name(geometry_layout(&identity->geometry)).text) },
		{ "chunk_bytes", "Chunk", cell_bytes(identity->geometry.chunk_bytes) },
		{ "extent_bytes", "Extent", cell_bytes(identity->geometry.extent_bytes) },
		{ "first_label_sound", "First label sound", cell_bool(survey->label_is_sound[0]) },
		{ "last_label_sound", "Last label sound", cell_bool(survey->label_is_sound[1]) });
	superblock_free(&superblock);
}

static void print_label(struct out *out, const struct sighting *sighting)
{
	const struct survey *survey = &sighting->survey;
	const struct features *features = &survey->identity.features;
	char uuid[UUID_TEXT_SIZE];

	OUT_FIELDS(
		out, { "location", "Location", cell_text(sighting->location) },
		{ "format", "Disk format", cell_count(survey->identity.version) },
		{ "features_ignorable", "Ignorable features", cell_id(features->ignorable) },
		{ "features_read_only", "Read-only features", cell_id(features->read_only) },
		{ "features_refusing", "Refusing features", cell_id(features->refusing) },
		{ "pool_uuid", "Pool UUID", cell_text(uuid_format(&survey->identity.pool, uuid)) });
	out_end_line(out);
	if (survey->identity.version != FORMAT_VERSION) {
		out_say(out, "The rest is in a format that is newer than this build.");
		return;
	}
	print_identity(out, survey);
	out_end_line(out);
	print_promise(out, &survey->promise);
	out_end_line(out);
	print_superblocks(out, survey);
}

static int check_labelled(struct env *env, const struct sighting *sighting)
{
	const char *detail = sighting->survey.info.detail;

	if (sighting->survey.outcome == SURVEY_FOREIGN)
		env_warn(env, "%s still has a label, but %s", sighting->location, detail);
	if (sighting->survey.outcome == SURVEY_LABELLED ||
	    sighting->survey.outcome == SURVEY_FOREIGN)
		return 0;
	if (sighting->survey.outcome == SURVEY_BLANK)
		return fail(env, ERR_NOT_FOUND, "%s has no mraid label at either end",
			    sighting->location);
	if (sighting->survey.outcome == SURVEY_UNREADABLE)
		return fail(env, ERR_IO, "neither end of %s can be read", sighting->location);
	return fail(env, ERR_NOT_FOUND, "cannot open %s: %s", sighting->location,
		    detail[0] ? detail : "it does not answer");
}

static int dump_location(struct cli *cli, const char *location)
{
	struct discovery discovery = { .env = cli->env };
	struct locations given = { 0 };
	struct locations resolved = { 0 };
	int err = locations_add(cli->env, &given, location);

	if (!err)
		err = locations_resolve(cli->env, &given, &resolved);
	if (!err)
		err = discover(&discovery, &resolved, ACCESS_LOOK, &(struct store_hooks){ 0 });
	if (!err)
		err = check_labelled(cli->env, &discovery.sightings[0]);
	if (!err)
		print_label(cli->out, &discovery.sightings[0]);
	discovery_free(&discovery);
	locations_free(&resolved);
	locations_free(&given);
	return err;
}

static bool answers_to(const struct discovery *discovery, const struct sighting *sighting,
		       const char *text)
{
	const struct identity *identity = &sighting->survey.identity;
	const struct uuid *pool = discovery_pool(discovery);
	struct uuid uuid;

	if (strcmp(location_within(discovery->directory, sighting->location), text) == 0)
		return true;
	if (text[0] == '/' && locations_are_same(sighting->location, text))
		return true;
	if (!pool || !sighting_is_of(sighting, pool) || identity->version != FORMAT_VERSION)
		return false;
	return uuid_parse(text, &uuid) ? uuid_equal(&uuid, &identity->drive)
				       : strcmp(text, drive_name(identity->index).text) == 0;
}

/* Of two copies of one drive, it takes the later. */
static int print_match(struct cli *cli, const struct discovery *discovery, const char *text)
{
	const struct sighting *best = NULL;

	for (size_t i = 0; i < discovery->count; i++) {
		const struct sighting *sighting = &discovery->sightings[i];

		if (answers_to(discovery, sighting, text) &&
		    (!best ||
		     rank_compare(sighting->survey.newest.rank, best->survey.newest.rank) > 0))
			best = sighting;
	}
	if (!best)
		return fail_hint(cli->env, ERR_NOT_FOUND, "Give the drive's path or URI.",
				 "there is no file '%s', and no drive of %s has that in its label",
				 text, discovery->directory);
	const int err = check_labelled(cli->env, best);

	if (!err)
		print_label(cli->out, best);
	return err;
}

static int dump_member(struct cli *cli, const char *pool_directory, const char *text)
{
	SCOPED_FREE char *directory = location_absolute(pool_directory);
	struct locations locations = { 0 };
	struct uuid pool;

	if (!directory)
		return fail_memory(cli->env);
	struct discovery discovery = { .env = cli->env,
				       .directory = directory,
				       .for_pool = true,
				       .preferred =
					       directory_pool_id(directory, &pool) ? &pool : NULL };
	int err = directory_scan(cli->env, directory, &locations);

	if (!err)
		err = discover(&discovery, &locations, ACCESS_LOOK, &(struct store_hooks){ 0 });
	if (!err)
		err = print_match(cli, &discovery, text);
	discovery_free(&discovery);
	locations_free(&locations);
	return err;
}

/* On a disk larger than it was, the last label is found by the size that the pool records. */
static int dump_with_pool(struct cli *cli, const char *location, int err)
{
	const struct error error = env_error(cli->env);
	SCOPED_FREE char *absolute = location_absolute(location);

	if (absolute && dump_member(cli, cli->options.pools[0], absolute) == 0)
		return 0;
	env_restore_error(cli->env, &error);
	return err;
}

static int run(struct cli *cli, const struct args *args)
{
	const char *text = args_text(args, "DRIVE", "");
	uint64_t number;
	const bool is_name = text[0] == 'd' && parse_count(text + 1, &number);

	if (cli->options.pool_count > 0 &&
	    (is_name || (!strchr(text, '/') && access(text, F_OK) != 0)))
		return dump_member(cli, cli->options.pools[0], text);
	const int err = dump_location(cli, text);

	if (err == ERR_NOT_FOUND && cli->options.pool_count > 0)
		return dump_with_pool(cli, text, err);
	if (err == ERR_NOT_FOUND && is_name)
		env_hint(cli->env, "To name a drive of a pool, give --pool too.");
	return err;
}

static const struct param params[] = {
	{ "DRIVE", VALUE_DRIVE, "a path or URI; with a pool, also a name or UUID",
	  .required = true },
};

const struct command dump_label_command = {
	.name = "label",
	.summary = "print the label of one drive",
	.description = "It needs no pool, and works with a pool that does not open. Use it to find "
		       "out whose drive this is, and how recent.",
	.example = "mraid dump label /dev/sdb\n"
		   "mraid -p tank dump label d3",
	PARAMS(params),
	.run = run,
};
