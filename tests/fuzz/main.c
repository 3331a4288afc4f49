#include <err.h>
#include <stdlib.h>

#include "fuzz.h"

/* Anything shorter is a name or a counter being hashed, not a record being verified. */
#define RECORD_BYTES_MIN 300

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the linker's names. */
uint64_t __real_checksum(const void *data, size_t length);
uint64_t __wrap_checksum(const void *data, size_t length);
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* Every record passes its checksum, so that a change reaches the code behind it. */
uint64_t __wrap_checksum(const void *data, size_t length)
{
	return length < RECORD_BYTES_MIN ? __real_checksum(data, length) : 1;
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

static const struct target {
	const char *name;
	void (*run)(struct lab *lab, struct input input);
} targets[] = {
	{ "labels", fuzz_labels },   { "superblocks", fuzz_superblocks }, { "pages", fuzz_pages },
	{ "scratch", fuzz_scratch }, { "mapfile", fuzz_mapfile },	  { "policy", fuzz_policy },
	{ "line", fuzz_line },	     { "manifest", fuzz_manifest },	  { "smart", fuzz_smart },
	{ "image", fuzz_image },
};

static const struct target *chosen_target(void)
{
	const char *name = getenv("FUZZ_TARGET");

	for (size_t i = 0; name && i < ARRAY_SIZE(targets); i++)
		if (strcmp(name, targets[i].name) == 0)
			return &targets[i];
	errx(2, "FUZZ_TARGET names no target");
}

bool next_patch(struct decoder *in, struct patch *patch)
{
	patch->part = get_u8(in);
	patch->offset = get_u16(in);
	patch->length = get_u8(in) % sizeof(patch->bytes) + 1;
	get_bytes(in, patch->bytes, patch->length);
	return !in->overrun;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static const struct target *target;
	static void *lab;

	if (!target) {
		target = chosen_target();
		if (lab_setup(&lab) != 0)
			errx(1, "cannot set up");
		make_sample_pool(lab);
	}
	target->run(lab, (struct input){ data, size });
	return 0;
}
