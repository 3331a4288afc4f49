#include "table/tables.h"

#include <stdlib.h>

struct tables *tables_create(struct mapping *mapping, struct objects *objects, struct tally *tally)
{
	struct tables *tables = malloc(sizeof(*tables));

	if (!tables)
		return NULL;
	*tables = (struct tables){ .env = mapping->env,
				   .array = mapping->array,
				   .geometry = mapping->geometry,
				   .txn = mapping->txn,
				   .mapping = mapping,
				   .objects = objects,
				   .tally = tally };
	/* Every commit adds to these. A lost page of theirs must not keep data from being saved. */
	objects_allow_loss(objects, OBJECT_HISTORY, "events");
	objects_allow_loss(objects, OBJECT_COUNTERS, "wear counts");
	objects_allow_loss(objects, OBJECT_SAVINGS, "counts of what volumes take");
	objects_allow_loss(objects, OBJECT_GAPS, "records of gaps");
	objects_allow_loss(objects, OBJECT_BASES, "second records of snapshots' bases");
	return tables;
}

void tables_destroy(struct tables *tables)
{
	if (!tables)
		return;
	free(tables->bad_rows);
	free(tables->events);
	free(tables);
}
