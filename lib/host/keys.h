/* What an admin does to the encryption of volumes. Each commits. */
#pragma once

#include "host/host.h"

/* Gives the volume's tree another passphrase, and wipes the old wrapped key where it can. */
int host_change_key(struct host *host, struct volume *volume);
/* Makes a volume of this format, with a tree of its own, and the content of `source`. */
int host_copy_whole(struct host *host, struct volume *source, const char *name, uint32_t lss,
		    const struct volume_format *format, struct volume **copy);
