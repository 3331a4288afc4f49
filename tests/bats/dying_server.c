/* A pool's server in its last moment: it greets one caller, and ends without reading a request. */
#include <endian.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "control/socket.h"

int main(int argc, char **argv)
{
	const uint64_t greeting[] = { htole64(MESSAGE_HELLO), htole64(2 * sizeof(uint64_t)),
				      htole64(CONTROL_VERSION), 0 };
	const struct sockaddr_un address = { .sun_family = AF_UNIX, .sun_path = CONTROL_FILE };
	const int fd = socket(AF_UNIX, SOCK_STREAM, 0);

	if (argc != 3 || chdir(argv[1]) != 0 ||
	    bind(fd, (const struct sockaddr *)&address, sizeof(address)) != 0 ||
	    listen(fd, 1) != 0 || puts("listening") < 0 || fflush(stdout) != 0)
		return 1;
	struct pollfd caller = { .fd = accept(fd, NULL, NULL), .events = POLLIN };
	const bool awaits_request = strcmp(argv[2], "after-request") == 0;

	if (unlink(CONTROL_FILE) != 0 || (!awaits_request && shutdown(caller.fd, SHUT_RD) != 0) ||
	    write(caller.fd, greeting, sizeof(greeting)) != sizeof(greeting))
		return 1;
	if (awaits_request && poll(&caller, 1, -1) == 1)
		usleep(200000);
	return 0;
}
