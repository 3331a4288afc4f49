/* The key of an encrypted volume, which its snapshots and copies share. Nothing here commits. */
#pragma once

#include "crypt/keyring.h"
#include "volume/volume.h"

/* Asks for the passphrase, unless it is plain or open. In a job that is a pause. */
int volume_unlock(struct pool *pool, const struct volume *volume);
/* Asks for a new passphrase, and gives a format a new key, which is open. */
int format_encrypt(struct pool *pool, const char *name, enum cipher cipher,
		   struct volume_format *format);

int volume_wrapped_key(struct pool *pool, const struct volume *volume, struct wrapped_key *wrapped);
/* What a copy or a backup should keep of its format. The size of stripes is 0 where any will do. */
int volume_format_for_travel(struct pool *pool, const struct volume *volume,
			     struct volume_format *format);
/*
 * Takes another wrapping of its own key, unless the one that it has is newer. If it `*has_changed`,
 * keys_wipe must follow the commit.
 */
int volume_adopt_key(struct pool *pool, const struct volume *volume,
		     const struct wrapped_key *wrapped, bool *has_changed);
/* Commits twice more, so that no drive that answers has what opens the old wrapped keys. */
int keys_wipe(struct pool *pool);
/* The same, with a warning for each of the others. */
int keys_wipe_or_warn(struct pool *pool);
/* After that: whether the drive may have it all the same. */
bool keys_may_linger_on(struct pool *pool, uint16_t drive);
