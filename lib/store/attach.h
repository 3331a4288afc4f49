/* Matches what discovery found with the drive table, and brings the drives' states up to date. */
#pragma once

#include "store/discover.h"

/* Fills the array, taking over the queues that it uses. */
int attach_drives(struct store *store, struct discovery *discovery,
		  const struct superblock *superblock);
/* Of a drive that is no member: it left this pool or never finished joining, and no copy uses it.
 */
bool attach_is_castoff(struct store *store, const struct sighting *sighting);
/* Warns of what was found and is not used: other pools' drives, and copies. */
void attach_warn_of_strays(struct store *store, const struct discovery *discovery);

/* Gives a drive its queue, wrapped in any rules that are injected, and records where it is. */
int attach_queue(struct store *store, uint16_t index, struct sighting *sighting);
