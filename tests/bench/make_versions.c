/*
 * make_versions POOL VOLUME COUNT STRIPES [plain]
 *
 * COUNT times: takes a snapshot s0, s1 and so on, and rewrites that many stripes, chosen at random.
 * With `plain` it makes the same writes, and takes no snapshots.
 */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/units.h"
#include "host/versions.h"
#include "support/lone_host.h"

static int rewrite(struct host *host, struct volume *volume, uint64_t stripes,
		   struct random *random)
{
	SCOPED_FREE uint8_t *data = malloc(volume->stripe_bytes);
	struct stage *stage = NULL;
	int err = data ? host_begin_write(host, volume, &stage) : fail_memory(host->pool->env);

	for (uint64_t i = 0; !err && i < stripes; i++) {
		random_fill(random, data, volume->stripe_bytes);
		err = stage_write(
			stage, random_below(random, volume_stripes(volume)) * volume->stripe_bytes,
			data, volume->stripe_bytes);
	}
	if (!err)
		err = host_commit_write(host, stage, (struct range){ 0, volume->size_bytes });
	stage_close(stage);
	return err;
}

static int make_versions(struct host *host, const char *name, uint64_t count, uint64_t stripes,
			 bool is_plain)
{
	struct random random;
	struct volume *volume;
	int err = volume_find(host->pool, name, &volume);

	random_seed(&random, 1);
	for (uint64_t i = 0; !err && i < count; i++) {
		struct short_text label;
		struct volume *snapshot;

		format_text(label.text, sizeof(label.text), "s%" PRIu64, i);
		if (!is_plain)
			err = snapshot_create(host->pool, volume, NODE_MANUAL, label.text,
					      &snapshot);
		if (!err)
			err = rewrite(host, volume, stripes, &random);
	}
	return err;
}

int main(int argc, char **argv)
{
	const struct open_options options = { .mode = OPEN_WRITE };
	uint64_t count;
	uint64_t stripes;
	struct host host;
	struct env env;

	if (argc < 5 || argc > 6 || !parse_count(argv[3], &count) ||
	    !parse_count(argv[4], &stripes) || (argc == 6 && strcmp(argv[5], "plain") != 0)) {
		fputs("usage: make_versions POOL VOLUME COUNT STRIPES [plain]\n", stderr);
		return 2;
	}
	if (env_init(&env, true) != 0)
		return 1;
	int err = host_open(&env, argv[1], &options, "bench", &host);
	if (!err) {
		err = make_versions(&host, argv[2], count, stripes, argc == 6);
		host_close(&host, err);
	}
	if (err)
		fprintf(stderr, "make_versions: %s\n", env_error(&env).message);
	env_destroy(&env);
	return err != 0;
}
