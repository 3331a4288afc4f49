/* How much room the filesystem under an image has left. */
#include <sys/stat.h>
#include <sys/statvfs.h>

#include "base/units.h"
#include "base/util.h"
#include "drive/backend.h"

/* It is tight below a tenth of its size, within these bounds. The lower covers writes in flight. */
#define TIGHT_SHARE 10U
#define TIGHT_BYTES_MIN (64 * MIB)
#define TIGHT_BYTES_MAX (2 * GIB)

bool image_host_is_tight(const char *location)
{
	struct statvfs host;
	struct stat image;

	if (location_is_nbd(location) || stat(location, &image) != 0 || !S_ISREG(image.st_mode) ||
	    statvfs(location, &host) != 0 || host.f_blocks == 0)
		return false;
	const uint64_t share_bytes = (uint64_t)host.f_blocks * host.f_frsize / TIGHT_SHARE;

	return (uint64_t)host.f_bavail * host.f_frsize <
	       CLAMP(share_bytes, TIGHT_BYTES_MIN, TIGHT_BYTES_MAX);
}
