/* libFuzzer targets for the parsers that are ours. $FUZZ_TARGET chooses one; see scripts/fuzz. */
#pragma once

#include "support/lab.h"

struct input {
	const uint8_t *data;
	size_t size;
};

/* One change to an image: up to 8 bytes, somewhere in one of its parts. */
struct patch {
	unsigned part;
	unsigned offset;
	size_t length;
	uint8_t bytes[8];
};

/* Returns false at the end of the input. */
bool next_patch(struct decoder *in, struct patch *patch);

/* Pool "a" with a little of everything, made once. */
void make_sample_pool(struct lab *lab);

void fuzz_labels(struct lab *lab, struct input input);
void fuzz_superblocks(struct lab *lab, struct input input);
void fuzz_pages(struct lab *lab, struct input input);
void fuzz_scratch(struct lab *lab, struct input input);
void fuzz_mapfile(struct lab *lab, struct input input);
void fuzz_policy(struct lab *lab, struct input input);
void fuzz_line(struct lab *lab, struct input input);
void fuzz_manifest(struct lab *lab, struct input input);
void fuzz_image(struct lab *lab, struct input input);
void fuzz_smart(struct lab *lab, struct input input);
