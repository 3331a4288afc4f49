#include "volume/receive.h"

#include "volume/scar.h"
#include "volume/snapshot.h"
#include "volume/tree.h"

int snapshot_receive(struct pool *pool, struct volume *volume, const struct volume *original,
		     struct stage *stage)
{
	struct volume *base = stage->volume;
	struct snapshot_name name;
	struct volume *snapshot;
	int err = snapshot_free_name(pool, &volume, 1, node_label(original), &name);

	if (err || (err = snapshot_check_new(pool, volume, name.text)) ||
	    (err = stage_drain(stage)))
		return err;
	if (base == volume)
		err = tree_freeze(pool, volume, NODE_FORK, "", &base);
	if (err || (err = tree_branch(pool, base, original->kind, name.text, &snapshot)) ||
	    (err = scar_pass(pool, stage->volume, snapshot))) {
		pool->store->txn.spoiled = true;
		return err;
	}
	node_take_content(snapshot, stage->volume);
	node_set_name(snapshot, volume->name, name.text);
	snapshot->owner = volume->family;
	snapshot->version = original->version;
	snapshot->created_ms = original->created_ms;
	stage->volume = snapshot;
	return stage_publish(stage);
}
