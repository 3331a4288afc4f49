#include "support/lab.h"

#include <stdlib.h>

#include "base/tasks.h"
#include "mapping/mapping.h"
#include "repair/check.h"
#include "store/create.h"
#include "volume/encryption.h"
#include "volume/read.h"
#include "volume/snapshot.h"
#include "volume/stage.h"

#define FAKE_EPOCH_MS (UINT64_C(20000) * MS_PER_DAY)

static struct fake_clock *fake_of(const struct clock *clock)
{
	return CONTAINER_OF(clock, struct fake_clock, clock);
}

static uint64_t fake_now_us(const struct clock *clock)
{
	return fake_of(clock)->now_us;
}

static uint64_t fake_wall_ms(const struct clock *clock)
{
	const struct fake_clock *fake = fake_of(clock);

	return FAKE_EPOCH_MS + fake->now_us / US_PER_MS + (uint64_t)fake->wall_error_ms;
}

static void fake_sleep_us(const struct clock *clock, uint64_t duration_us)
{
	fake_of(clock)->now_us += duration_us;
}

void fake_clock_init(struct fake_clock *clock)
{
	clock->clock = (struct clock){ fake_now_us, fake_wall_ms, fake_sleep_us };
	clock->now_us = US_PER_S;
	clock->wall_error_ms = 0;
}

static void keep_warning(void *context, const char *message)
{
	struct lab *lab = context;

	lab->warning_count++;
	copy_text(lab->warning, sizeof(lab->warning), message);
}

static int give_passphrase(struct keyring *keyring, const struct passphrase_request *request,
			   struct passphrase *passphrase, bool *is_typed)
{
	const struct lab *lab = CONTAINER_OF(keyring, struct lab, keyring);

	*is_typed = false;
	return passphrase_from_bytes(lab->env, "it", (const uint8_t *)lab->passphrase,
				     strlen(lab->passphrase), passphrase);
}

void lab_write_keys(struct lab *lab)
{
	sandbox_write_text(lab->box, "key", LAB_PASSPHRASE);
	sandbox_write_text(lab->box, "other-key", LAB_OTHER_PASSPHRASE);
}

const char *lab_unlock(struct lab *lab, struct pool *pool, const struct volume *volume)
{
	static const char *const passphrases[] = { LAB_PASSPHRASE, LAB_OTHER_PASSPHRASE };

	for (size_t i = 0; i < ARRAY_SIZE(passphrases); i++) {
		keyring_free(&lab->keyring);
		lab->passphrase = passphrases[i];
		if (volume_unlock(pool, volume) == 0)
			return passphrases[i];
	}
	return NULL;
}

int lab_setup(void **state)
{
	struct lab *lab = calloc(1, sizeof(*lab));
	void *box;

	assert_non_null(lab);
	assert_int_equal(sandbox_setup(&box), 0);
	lab->box = box;
	lab->env = &lab->box->env;
	fake_clock_init(&lab->clock);
	lab->env->clock = &lab->clock.clock;
	lab->env->observer = (struct observer){ .warning = keep_warning, .context = lab };
	lab->keyring = (struct keyring){ .ask = give_passphrase,
					 .cost = { .memory_kib = 8, .passes = 1, .lanes = 1 } };
	lab->passphrase = LAB_PASSPHRASE;
	lab->env->keyring = &lab->keyring;
	random_seed(&lab->env->random, 1);
	lab->memory = memory_create(lab->env->clock);
	*state = lab;
	return 0;
}

int lab_teardown(void **state)
{
	struct lab *lab = *state;
	void *box = lab->box;

	keyring_free(&lab->keyring);
	memory_destroy(lab->memory);
	const int result = sandbox_teardown(&box);

	free(lab);
	return result;
}

void lab_use_threads(struct lab *lab)
{
	tasks_destroy(lab->env->tasks);
	lab->env->tasks = tasks_create(4);
	assert_non_null(lab->env->tasks);
	lab->memory->depth = 2;
}

void lab_replace_memory(struct lab *lab, struct memory *memory)
{
	memory_destroy(lab->memory);
	lab->memory = memory;
}

void lab_check_ok(struct lab *lab, int err, const char *call, const char *file, int line)
{
	if (!err)
		return;
	print_error("%s: %s: %s\n", call, err_name((enum err)err), env_error(lab->env).message);
	_fail(file, line);
}

static struct memory_drive *find_drive(struct lab *lab, const char *name, unsigned index,
				       struct short_text *location)
{
	format_text(location->text, sizeof(location->text), "mem://%s/%u", name, index);
	return memory_find(lab->memory, location->text);
}

struct memory_drive *lab_add_drive(struct lab *lab, const char *name, uint64_t size_bytes)
{
	struct short_text location;
	unsigned index = 0;

	while (find_drive(lab, name, index, &location))
		index++;
	return memory_add(lab->memory, location.text, size_bytes);
}

struct memory_drive *lab_drive(struct lab *lab, const char *name, unsigned index)
{
	struct short_text location;
	struct memory_drive *drive = find_drive(lab, name, index, &location);

	assert_non_null(drive);
	return drive;
}

static struct locations drives_of(struct lab *lab, const char *name)
{
	struct locations locations = { 0 };
	struct short_text location;

	for (unsigned i = 0; find_drive(lab, name, i, &location); i++)
		assert_ok(lab, locations_add(lab->env, &locations, location.text));
	return locations;
}

void lab_list_drives(struct lab *lab, const char *name)
{
	struct short_text location;
	char text[MEMORY_DRIVES_MAX * sizeof(location.text)] = "";
	char file[64];

	for (unsigned i = 0; find_drive(lab, name, i, &location); i++)
		format_text(text + strlen(text), sizeof(location.text), "%s\n", location.text);
	format_text(file, sizeof(file), "%s/drives", name);
	sandbox_write_text(lab->box, file, text);
}

static struct backend *lab_backend(void *context, const char *location)
{
	const struct lab *lab = context;

	return memory_backend(lab->memory, location);
}

struct open_options lab_options(struct lab *lab, enum open_mode mode)
{
	return (struct open_options){ .mode = mode,
				      .hooks = { .backend = lab_backend, .context = lab } };
}

void lab_create(struct lab *lab, const char *name, struct lab_shape shape)
{
	const struct sandbox_path directory = sandbox_path(lab->box, name);
	struct store *store = NULL;
	struct short_text location;

	while (!find_drive(lab, name, (shape.drives ? shape.drives : 5) - 1, &location))
		lab_add_drive(lab, name, shape.drive_bytes ? shape.drive_bytes : 12 * MIB);
	struct create_plan plan = { .directory = directory.text,
				    .drives = drives_of(lab, name),
				    .k = shape.k ? shape.k : 2,
				    .m = shape.m ? shape.m : 2,
				    .spares = shape.spares,
				    .extent_bytes = MIB,
				    .chunk_bytes = shape.chunk_bytes ? shape.chunk_bytes : 4 * KIB,
				    .hooks = lab_options(lab, OPEN_WRITE).hooks };

	lab->env->waived_guards = BIT(GUARD_ERASE);
	assert_ok(lab, store_create(lab->env, &plan, &store));
	lab->env->waived_guards = 0;
	store_close(store);
	locations_free(&plan.drives);
}

int lab_try_open(struct lab *lab, const char *name, enum open_mode mode, struct pool **pool)
{
	const struct open_options options = lab_options(lab, mode);

	*pool = NULL;
	return pool_open(lab->env, sandbox_path(lab->box, name).text, &options, pool);
}

struct pool *lab_open(struct lab *lab, const char *name, enum open_mode mode)
{
	struct pool *pool;

	assert_ok(lab, lab_try_open(lab, name, mode, &pool));
	return pool;
}

uint8_t *lab_bytes(uint64_t seed, size_t length)
{
	uint8_t *data = memory_allocate(length, 1);
	struct random random;

	random_seed(&random, seed);
	random_fill(&random, data, length);
	return data;
}

int lab_write(struct pool *pool, const char *name, uint64_t offset, const void *data, size_t length)
{
	struct volume *volume = NULL;
	struct stage *stage = NULL;
	int err = volume_lookup(pool, name, &volume);

	if (!err)
		err = stage_begin(pool, volume, &stage);
	if (!err)
		err = stage_write(stage, offset, data, length);
	if (!err)
		err = volume ? stage_publish(stage)
			     : stage_publish_new(stage, name, LSS_ANY, &volume);
	stage_close(stage);
	return err ? err : pool_commit(pool);
}

void lab_fill(struct lab *lab, struct pool *pool, const char *volume, uint64_t seed, size_t length)
{
	SCOPED_FREE uint8_t *data = lab_bytes(seed, length);

	assert_ok(lab, lab_write(pool, volume, 0, data, length));
}

struct volume *lab_volume(struct lab *lab, struct pool *pool, const char *name)
{
	struct volume *volume = NULL;

	assert_ok(lab, snapshot_find_any(pool, name, &volume));
	return volume;
}

void lab_assert_content(struct lab *lab, struct pool *pool, const char *name, const void *data,
			size_t length)
{
	const struct volume *volume = lab_volume(lab, pool, name);
	SCOPED_FREE uint8_t *found = memory_allocate(length, 1);

	assert_int_equal(volume->size_bytes, length);
	assert_ok(lab, volume_unlock(pool, volume));
	assert_ok(lab, volume_read(pool, volume, 0, length, found));
	if (memcmp(found, data, length) == 0)
		return;
	size_t at = 0;

	while (found[at] == ((const uint8_t *)data)[at])
		at++;
	fail_msg("volume %s is wrong at byte %zu of %zu", name, at, length);
}

void lab_assert_filled(struct lab *lab, struct pool *pool, const char *volume, uint64_t seed,
		       size_t length)
{
	SCOPED_FREE uint8_t *data = lab_bytes(seed, length);

	lab_assert_content(lab, pool, volume, data, length);
}

void lab_assert_consistent(struct lab *lab, struct pool *pool)
{
	struct check_report report;

	assert_ok(lab, check_run(pool, &report));
	for (uint64_t i = 0; i < MIN(report.problem_count, CHECK_PROBLEMS_LISTED); i++)
		print_error("check: %s\n", report.problems[i]);
	assert_int_equal(report.problem_count, 0);
}

struct memory_drive *lab_find_chunk(struct lab *lab, struct pool *pool, uint64_t row,
				    unsigned member, struct range *where)
{
	const struct geometry *geometry = &pool->store->geometry;
	struct raid_extent *extent = NULL;
	uint32_t index = 0;

	assert_ok(lab, mapping_locate(pool->store->mapping, EXTENT_DATA, row, &extent, &index));
	const struct member *place = &extent->members[member % extent_width(extent)];

	*where = (struct range){ extent_offset(geometry, place->extent) +
					 (uint64_t)index * extent->chunk_bytes,
				 extent->chunk_bytes };
	return lab_drive(lab, pool_name(pool), place->drive);
}

void lab_corrupt_chunk(struct lab *lab, struct pool *pool, uint64_t row, unsigned member)
{
	struct range where;
	struct memory_drive *drive = lab_find_chunk(lab, pool, row, member, &where);

	memory_corrupt(drive, where.offset_bytes + where.length_bytes / 2, 1);
}
