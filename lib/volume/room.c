#include "volume/room.h"

#include "volume/sparse.h"
#include "volume/undo.h"

int pool_make_room(struct pool *pool, bool *has_made_room)
{
	const int err = sparse_make_room(pool, has_made_room);

	if (err || *has_made_room)
		return err;
	*has_made_room = undo_can_make_way(pool);
	return undo_make_way(pool);
}
