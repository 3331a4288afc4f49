/*
 * Encrypted volumes and changes of passphrase, with the power cut at every point.
 *
 * Link with: -Wl,--wrap=discover,--wrap=new_drives_check
 */
#include "support/drill.h"

int main(void)
{
	return drills_cut("keys", &key_drills);
}
