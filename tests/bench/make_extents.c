/*
 * make_extents POOL COUNT
 *
 * Gives a pool that many RAID extents, marked as full, without writing their rows. It is then
 * inconsistent, but opens, reports and allocates as a pool that holds so much would.
 */
#include <stdio.h>

#include "base/units.h"
#include "mapping/space.h"
#include "store/store.h"

static int make_extents(struct store *store, uint64_t count)
{
	for (uint64_t i = 0; i < count; i++) {
		struct raid_extent *extent;
		const int err = space_add_data(store->mapping, DRIVES_UP,
					       mapping_usual_shape(store->mapping), &extent);

		if (err)
			return err;
		extent->first_free = extent->rows;
		mapping_set_live(store->mapping, extent, extent->rows);
	}
	return store_commit(store);
}

int main(int argc, char **argv)
{
	const struct open_options options = { .mode = OPEN_WRITE };
	struct store *store = NULL;
	struct env env;
	uint64_t count;

	if (argc != 3 || !parse_count(argv[2], &count)) {
		fputs("usage: make_extents POOL COUNT\n", stderr);
		return 2;
	}
	if (env_init(&env, true) != 0)
		return 1;
	int err = store_open(&env, argv[1], &options, &store);
	if (!err)
		err = make_extents(store, count);
	if (err)
		fprintf(stderr, "make_extents: %s\n", env_error(&env).message);
	store_close(store);
	env_destroy(&env);
	return err != 0;
}
