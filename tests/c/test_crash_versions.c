/*
 * Snapshots, copies, rollbacks, undo and the mirroring of snapshots, with the power cut at every
 * point.
 *
 * Link with: -Wl,--wrap=discover,--wrap=new_drives_check
 */
#include "support/drill.h"

int main(void)
{
	return drills_cut("versions", &version_drills);
}
