/*
 * The input is a sparse file: its size, and then runs of bytes, each after its offset. Real images
 * are mostly zeros, with their tables megabytes apart. Every inspector is given it.
 */
#include "fuzz.h"
#include "image/inspect.h"
#include "image/recognise.h"

#define RUN_BYTES 64U
#define FILE_BYTES_MAX (32 * MIB)

struct sparse_file {
	struct container container;
	struct input runs;
};

static int read_runs(const struct container *container, uint64_t offset, void *data, size_t length)
{
	const struct input runs =
		CONTAINER_OF(container, const struct sparse_file, container)->runs;

	assert_true(offset <= container->size_bytes && length <= container->size_bytes - offset);
	memset(data, 0, length);
	for (size_t at = 0; at + 4 + RUN_BYTES <= runs.size; at += 4 + RUN_BYTES) {
		const uint64_t run_offset = load_u32(runs.data + at);
		const uint64_t start = MAX(run_offset, offset);
		const uint64_t end = MIN(run_offset + RUN_BYTES, offset + length);

		if (start < end)
			memcpy((uint8_t *)data + (start - offset),
			       runs.data + at + 4 + (start - run_offset), end - start);
	}
	return 0;
}

static void check_findings(const struct inspection *found)
{
	assert_true(found->disk_bytes / SECTOR_BYTES <= SECTORS_MAX);
	for (size_t i = 0; i < found->named_count; i++)
		assert_true(found->named[i].name[0] != '\0');
	for (size_t i = 0; i < found->holes.count; i++)
		assert_true(range_end(found->holes.items[i]) <= found->disk_bytes);
}

static void recognise(const struct container *file)
{
	struct image_ends ends = { .size_bytes = file->size_bytes };

	read_runs(file, 0, ends.head, MIN(sizeof(ends.head), file->size_bytes));
	if (file->size_bytes >= sizeof(ends.tail))
		read_runs(file, file->size_bytes - sizeof(ends.tail), ends.tail, sizeof(ends.tail));
	assert_in_range(image_recognise(&ends), IMAGE_RAW, IMAGE_EWF);
	assert_int_equal(image_implied_bytes(ends.head) % SECTOR_BYTES, 0);
}

void fuzz_image(struct lab *lab, struct input input)
{
	static int (*const inspectors[])(const struct container *, struct inspection *) = {
		qcow2_inspect, vmdk_inspect, vhd_inspect, vhdx_inspect, vdi_inspect
	};
	bool is_last;

	if (input.size < 4)
		return;
	struct env quiet;
	const struct sparse_file file = { { &quiet, "input", load_u32(input.data) % FILE_BYTES_MAX,
					    read_runs },
					  { input.data + 4, input.size - 4 } };

	env_branch(lab->env, &quiet);
	quiet.observer = (struct observer){ 0 };
	recognise(&file.container);
	for (size_t i = 0; i < ARRAY_SIZE(inspectors); i++) {
		struct inspection found = { 0 };

		if (inspectors[i](&file.container, &found) == 0)
			check_findings(&found);
		inspection_free(&found);
	}
	ewf_inspect_segment(&file.container, 1, &is_last);
}
