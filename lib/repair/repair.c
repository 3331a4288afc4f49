#include "repair/repair.h"

#include <stdlib.h>

#include "repair/repair_steps.h"
#include "table/table_id.h"

/* Of the tables that nothing else depends on. */
static int note_lesser_losses(struct pool *pool, struct repair *repair)
{
	static const struct {
		uint64_t object;
		const char *text;
	} tables[] = {
		{ OBJECT_PAGE_BITMAP, "rebuilt the record of free metadata pages" },
		{ OBJECT_DIRECTORY, "rebuilt part of the directory of tables" },
		{ OBJECT_BASES, "rebuilt the second record of the snapshots' bases" },
		{ OBJECT_GAPS, "some volumes may have gaps that are no longer on record" },
		{ OBJECT_HISTORY, "part of the history is lost" },
		{ OBJECT_COUNTERS, "some wear counts are lost, and start from 0" },
		{ OBJECT_MARKS, "some retired extents may be back in use" },
	};
	int err = 0;

	for (size_t i = 0; !err && i < ARRAY_SIZE(tables); i++)
		if (repair_hit(repair, tables[i].object))
			err = repair_note(pool, repair, "%s", tables[i].text);
	return err;
}

int repair_run(struct pool *pool, struct repair *repair)
{
	static int (*const steps[])(struct repairer *) = {
		repair_pages,	   repair_list_owners, repair_row_table, repair_mapping,
		repair_stray_maps, repair_links,       repair_maps,	 repair_names,
		repair_trees,	   repair_savings,     repair_keys
	};
	struct repairer repairer = { .pool = pool, .store = pool->store, .repair = repair };
	int err = store_check_writable(pool->store);

	for (size_t i = 0; !err && i < ARRAY_SIZE(steps); i++)
		err = steps[i](&repairer);
	if (!err)
		err = note_lesser_losses(pool, repair);
	for_each_owner(owner, &repairer)
		ranges_free(&owner->unknown);
	free(repairer.owners);
	ranges_free(&repairer.orphans);
	pool->has_let_go = pool->has_garbage = pool->is_untidy = true;
	return err;
}
