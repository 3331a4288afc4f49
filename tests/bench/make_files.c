/*
 * make_files FOLDER COUNT LARGEST: fills a new folder with files of random bytes, 500 to a
 * subfolder. Each doubling of size up to LARGEST bytes is as likely as any other.
 */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/random.h"
#include "base/units.h"
#include "base/util.h"

#define FILES_PER_FOLDER 500U

static bool write_file(const char *path, const void *data, size_t length)
{
	const int fd = open(path, O_WRONLY | O_CREAT | O_EXCL, 0644);
	const bool is_written = fd >= 0 && write(fd, data, length) == (ssize_t)length;

	return fd >= 0 && close(fd) == 0 && is_written;
}

static bool make_files(uint64_t count, uint64_t largest, void *data)
{
	const uint64_t doublings = 64U - (unsigned)__builtin_clzll(largest);
	struct random random;
	char path[64];

	random_seed(&random, 1);
	for (uint64_t i = 0; i < count; i++) {
		const uint64_t bound = largest >> random_below(&random, doublings);
		const size_t length = bound / 2 + random_below(&random, bound - bound / 2);

		format_text(path, sizeof(path), "d%" PRIu64, i / FILES_PER_FOLDER);
		if (i % FILES_PER_FOLDER == 0 && mkdir(path, 0755) != 0)
			return false;
		format_text(path, sizeof(path), "d%" PRIu64 "/f%" PRIu64, i / FILES_PER_FOLDER, i);
		random_fill(&random, data, length);
		if (!write_file(path, data, length))
			return false;
	}
	return true;
}

int main(int argc, char **argv)
{
	uint64_t count;
	uint64_t largest;

	if (argc != 4 || !parse_count(argv[2], &count) || !parse_size(argv[3], &largest) ||
	    largest == 0) {
		fputs("usage: make_files FOLDER COUNT LARGEST\n", stderr);
		return 2;
	}
	SCOPED_FREE void *data = malloc(largest);

	if (data && mkdir(argv[1], 0755) == 0 && chdir(argv[1]) == 0 &&
	    make_files(count, largest, data))
		return 0;
	fprintf(stderr, "make_files: %s\n", strerror(errno));
	return 1;
}
