/* The input is a list of patches to a sound pool, which is then put through its paces. */
#include <stdlib.h>

#include "copy/check.h"
#include "fuzz.h"
#include "gns/check.h"
#include "gns/gns.h"
#include "gns/image.h"
#include "mapping/space.h"
#include "repair/compact.h"
#include "repair/health.h"
#include "repair/rebalance.h"
#include "repair/rebuild.h"
#include "repair/reshape.h"
#include "repair/scrub.h"
#include "table/history.h"
#include "volume/encryption.h"
#include "volume/gaps.h"
#include "volume/read.h"

#define PAGES_MAX 256
#define PAGE_COPIES 4
#define READ_BYTES 30000
#define IDENTITY_BYTES 128
#define SUPERBLOCK_BYTES 2370

static struct {
	struct memory *memory;
	uint8_t *scratch;
	/* Where each live page has its copies. */
	struct {
		uint16_t drive;
		uint64_t offset;
	} pages[PAGES_MAX][PAGE_COPIES];
	size_t page_count;
	struct store *store;
} sample;

static int list_page(struct walk *walk, struct page_ref ref, bool is_leaf)
{
	struct raid_extent *extent;
	uint32_t index;

	(void)walk;
	(void)is_leaf;
	assert_int_equal(mapping_locate(sample.store->mapping, EXTENT_METADATA, ref.address,
					&extent, &index),
			 0);
	assert_true(sample.page_count < PAGES_MAX && extent_width(extent) == PAGE_COPIES);
	for (unsigned i = 0; i < PAGE_COPIES; i++) {
		sample.pages[sample.page_count][i].drive = extent->members[i].drive;
		sample.pages[sample.page_count][i].offset =
			extent_offset(&sample.store->geometry, extent->members[i].extent) +
			(uint64_t)index * PAGE_BYTES;
	}
	sample.page_count++;
	return 0;
}

static void add_groups(struct lab *lab, struct pool *pool)
{
	const struct pool_volume member = { pool, lab_volume(lab, pool, "v") };
	const struct group_key key = { "owner", "someone" };
	const struct group_spec specs[] = {
		{ .name = "empty" },
		{ .name = "g",
		  .members = &member,
		  .member_count = 1,
		  .keys = &key,
		  .key_count = 1 },
	};
	struct gns *gns;

	assert_ok(lab, gns_open(lab->env, &pool, 1, &gns));
	for (size_t i = 0; i < ARRAY_SIZE(specs); i++)
		assert_ok(lab, gns_create(gns, &specs[i], NULL));
	gns_close(gns);
}

/* One short row with a frame in it. */
static void add_compressed(struct lab *lab, struct pool *pool, const char *name, bool encrypts)
{
	static uint8_t text[READ_BYTES];
	struct volume_format format = { .stripe_bytes = 32 * KIB, .level = 1 };
	struct range gap = { sizeof(text) - 1, 1 };
	struct volume *volume;

	memset(text, 'z', sizeof(text));
	if (encrypts)
		assert_ok(lab, format_encrypt(pool, name, CIPHER_AES_256_GCM, &format));
	assert_ok(lab, volume_create_as(pool, name, sizeof(text), LSS_ANY, format, &volume));
	assert_ok(lab, gaps_store(pool->store, &(struct ranges){ &gap, 1 }, &volume->gaps));
	assert_ok(lab, lab_write(pool, name, 0, text, sizeof(text) - 1));
}

void make_sample_pool(struct lab *lab)
{
	struct walk walk = { .visit = list_page };

	lab_create(lab, "a", (struct lab_shape){ .drive_bytes = 5 * MIB });
	struct pool *pool = lab_open(lab, "a", OPEN_WRITE);

	lab_fill(lab, pool, "v", 1, READ_BYTES);
	lab_fill(lab, pool, "w", 2, 100);
	add_compressed(lab, pool, "z", false);
	add_compressed(lab, pool, "e", true);
	add_groups(lab, pool);
	assert_ok(lab, upkeep_run(pool));
	assert_ok(lab, scratch_get_image(pool->store, &sample.scratch));
	sample.store = pool->store;
	assert_ok(lab, walk_pages(pool->store->objects, &walk));
	pool_close(pool);
	sample.memory = memory_copy(lab->memory);
}

/* Any of this may fail. None of it may crash, hang, leak or run away with memory. */
static void look_at(struct pool *pool, bool with_groups)
{
	static struct check_report report;
	static uint8_t data[READ_BYTES];
	struct volume *volume = NULL;
	struct health health;
	struct event event;
	uint64_t bytes;

	health_assess(pool->store, &health);
	space_capacity(pool->store->mapping, &bytes);
	history_event(pool->store->tables, history_first(pool->store->tables), &event);
	if (check_run(pool, &report) == 0 && copy_check(pool, &report) == 0 && with_groups)
		gns_check(pool, &report);
	while (volume_next(pool, &volume) == 0 && volume)
		volume_read(pool, volume, 0, MIN(volume->size_bytes, sizeof(data)), data);
}

static int move_rows(struct pool *pool, const struct move_options *options)
{
	struct reshape_plan plan = { .layout = { 3, 1 } };
	struct reshape_report reshaped = { 0 };
	struct compaction compaction = { .recompresses = true };
	int err = compact_run(pool, options, &compaction);

	if (!err && !(err = reshape_plan(pool, &plan)))
		err = reshape_run(pool, &plan, options, &reshaped);
	losses_free(&compaction.losses);
	losses_free(&reshaped.losses);
	return err;
}

static int change(struct pool *pool)
{
	const struct move_options options = { 0 };
	struct scrub_report scrubbed;
	struct move_report moved = { 0 };
	struct volume *volume = NULL;
	int err = scrub_run(pool, &(struct scrub_plan){ .drive = NO_DRIVE }, &scrubbed);

	losses_free(&scrubbed.findings.losses);
	if (!err)
		err = lab_write(pool, "v", 5000, "new", 3);
	if (!err)
		err = rebuild_run(pool, &options, &moved);
	if (!err)
		err = rebalance_run(pool, &options, &moved);
	move_report_free(&moved);
	if (!err)
		err = move_rows(pool, &options);
	if (!err)
		err = volume_find(pool, "w", &volume);
	if (!err)
		err = volume_delete(pool, volume);
	return err ? err : pool_commit(pool);
}

static void exercise(struct lab *lab, struct input input,
		     void (*apply)(struct memory *memory, struct patch *patch))
{
	struct decoder in = decoder_of(input.data, input.size);
	const unsigned choices = get_u8(&in);
	const unsigned absent = choices % 16;
	struct patch patch;
	struct pool *pool;

	lab_replace_memory(lab, memory_copy(sample.memory));
	random_seed(&lab->env->random, 1);
	if (absent < lab->memory->count)
		lab->memory->drives[absent].absent = true;
	while (next_patch(&in, &patch))
		apply(lab->memory, &patch);
	if (lab_try_open(lab, "a", OPEN_PREFER_WRITE, &pool) != 0)
		return;
	/* That check takes as long as all the rest, and has a target of its own. */
	look_at(pool, choices / 16 == 1);
	upkeep_finish(pool, pool->store->txn.writable ? change(pool) : 0);
}

/* The low bits of `part` choose the drives; 0 is all. */
static void poke_labels(struct memory *memory, const struct patch *patch, uint64_t offset)
{
	const uint64_t drives = patch->part & LOW_BITS(memory->count);

	for_each_bit(drive, drives ? drives : LOW_BITS(memory->count))
		for (unsigned label = 0; label < LABELS; label++)
			memory_poke(&memory->drives[drive],
				    label_offset(memory->drives[drive].size_bytes, label) + offset,
				    patch->length, patch->bytes);
}

static void patch_label(struct memory *memory, struct patch *patch)
{
	const uint64_t starts[] = { 0, LABEL_PROMISE_OFFSET(0), LABEL_PROMISE_OFFSET(1),
				    LABEL_SLOT_OFFSET(0), LABEL_SLOT_OFFSET(1) };

	poke_labels(memory, patch,
		    starts[patch->offset / IDENTITY_BYTES % ARRAY_SIZE(starts)] +
			    patch->offset % IDENTITY_BYTES);
}

static void patch_superblock(struct memory *memory, struct patch *patch)
{
	for (unsigned slot = 0; slot < SLOTS; slot++)
		poke_labels(memory, patch,
			    LABEL_SLOT_OFFSET(slot) + patch->offset % SUPERBLOCK_BYTES);
}

/* Most of a page is empty, so half of the offsets stay near its start. */
static void patch_page(struct memory *memory, struct patch *patch)
{
	const uint64_t offset = patch->offset % (patch->offset & 0x8000 ? PAGE_BYTES - 8 : 640);

	for (unsigned i = 0; i < PAGE_COPIES; i++) {
		const size_t page = patch->part % sample.page_count;

		memory_poke(&memory->drives[sample.pages[page][i].drive],
			    sample.pages[page][i].offset + offset, patch->length, patch->bytes);
	}
}

void fuzz_labels(struct lab *lab, struct input input)
{
	exercise(lab, input, patch_label);
}

void fuzz_superblocks(struct lab *lab, struct input input)
{
	exercise(lab, input, patch_superblock);
}

void fuzz_pages(struct lab *lab, struct input input)
{
	exercise(lab, input, patch_page);
}

/* A part is one of the first blocks from the top, or of the ring at the bottom. */
void fuzz_scratch(struct lab *lab, struct input input)
{
	static uint8_t image[SCRATCH_BYTES];
	struct decoder in = decoder_of(input.data, input.size);
	struct patch patch;

	memcpy(image, sample.scratch, sizeof(image));
	while (next_patch(&in, &patch)) {
		const uint64_t block = patch.part % 8 * (uint64_t)SCRATCH_BLOCK_BYTES;
		const uint64_t at =
			(patch.part & 0x80 ? block : SCRATCH_BYTES - SCRATCH_BLOCK_BYTES - block) +
			patch.offset % SCRATCH_BLOCK_BYTES;

		memcpy(image + at, patch.bytes, MIN(patch.length, sizeof(image) - at));
	}
	image_validate(lab->env, "input", image, sizeof(image));
}
