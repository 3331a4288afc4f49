#include <stdlib.h>

#include "serve/blockdev.h"
#include "support/lab.h"
#include "support/lone_host.h"
#include "table/rows.h"

#define CHUNK_BYTES (8 * KIB)
#define STRIPE_BYTES (2 * CHUNK_BYTES)
#define DEVICES 2U
#define CLIENTS 4U

/* Two served volumes, and what each should read as. */
struct rig {
	struct lab *lab;
	struct host host;
	struct blockdevs *set;
	struct blockdev *devices[DEVICES];
	uint8_t *models[DEVICES];
	uint64_t size_bytes;
	uint64_t cache_bytes;
};

static const char *const names[DEVICES] = { "one", "two" };

static void open_host(struct rig *rig, enum open_mode mode)
{
	const struct open_options options = lab_options(rig->lab, mode);

	assert_ok(rig->lab, host_open(rig->lab->env, sandbox_path(rig->lab->box, "a").text,
				      &options, "here", &rig->host));
}

static void serve(struct rig *rig, enum open_mode mode)
{
	open_host(rig, mode);
	assert_ok(rig->lab, blockdevs_create(&rig->host, rig->cache_bytes, &rig->set));
	for (unsigned i = 0; i < DEVICES; i++) {
		assert_ok(rig->lab, blockdevs_add(rig->set, names[i]));
		rig->devices[i] = blockdevs_find(rig->set, names[i]);
	}
}

static void rig_start(struct rig *rig, struct lab *lab, uint64_t size_bytes, uint64_t cache_bytes)
{
	struct volume *volume;

	*rig = (struct rig){ .lab = lab, .size_bytes = size_bytes, .cache_bytes = cache_bytes };
	lab_create(lab, "a", (struct lab_shape){ .chunk_bytes = CHUNK_BYTES });
	open_host(rig, OPEN_WRITE);
	for (unsigned i = 0; i < DEVICES; i++) {
		assert_ok(lab, host_create(&rig->host, names[i], size_bytes, LSS_ANY,
					   format_default(rig->host.pool->store), &volume));
		rig->models[i] = calloc(size_bytes, 1);
		assert_non_null(rig->models[i]);
	}
	host_close(&rig->host, 0);
	serve(rig, OPEN_WRITE);
}

/* As if the process had been killed: the cache is gone. */
static void drop_server(struct rig *rig)
{
	blockdevs_destroy(rig->set);
	host_close(&rig->host, ERR_IO);
}

/* The drives alone must hold the models. */
static void rig_end(struct rig *rig)
{
	drop_server(rig);
	struct pool *pool = lab_open(rig->lab, "a", OPEN_WRITE);

	for (unsigned i = 0; i < DEVICES; i++) {
		lab_assert_content(rig->lab, pool, names[i], rig->models[i], rig->size_bytes);
		free(rig->models[i]);
	}
	lab_assert_consistent(rig->lab, pool);
	pool_close(pool);
}

static void put(struct rig *rig, unsigned device, uint64_t offset, size_t length)
{
	uint8_t *data = rig->models[device] + offset;

	random_fill(&rig->lab->env->random, data, length);
	assert_ok(rig->lab, blockdev_write(rig->devices[device], offset, data, length));
}

static void zero(struct rig *rig, unsigned device, uint64_t offset, size_t length)
{
	memset(rig->models[device] + offset, 0, length);
	assert_ok(rig->lab, blockdev_zero(rig->devices[device], offset, length));
}

static void assert_reads(struct rig *rig, unsigned device, uint64_t offset, size_t length)
{
	SCOPED_FREE uint8_t *found = lab_bytes(0, length + 1);

	assert_ok(rig->lab, blockdev_read(rig->devices[device], offset, found, length));
	assert_true(memcmp(found, rig->models[device] + offset, length) == 0);
}

static uint64_t commits(const struct rig *rig)
{
	return rig->host.pool->store->txn.head.rank.commit;
}

static uint64_t used_stripes(struct rig *rig, unsigned device)
{
	return lab_volume(rig->lab, rig->host.pool, names[device])->used_stripes;
}

/* Returns the bytes in holes, all of which must be zeros. */
static uint64_t check_map(struct rig *rig, unsigned device, uint64_t offset, uint64_t length)
{
	struct blockdev_extent extent;
	uint64_t hole_bytes = 0;

	for (const uint64_t end = offset + length; offset < end; offset += extent.length_bytes) {
		assert_ok(rig->lab,
			  blockdev_extent(rig->devices[device], offset, end - offset, &extent));
		assert_in_range(extent.length_bytes, 1, end - offset);
		assert_true(!extent.is_hole ||
			    is_all_zero(rig->models[device] + offset, extent.length_bytes));
		hole_bytes += extent.is_hole ? extent.length_bytes : 0;
	}
	return hole_bytes;
}

static struct range random_range(struct random *random, uint64_t size_bytes)
{
	static const uint64_t units[] = { 1, 1, 512, 4096, STRIPE_BYTES };
	static const uint64_t longest[] = { 16, 5000, 3 * STRIPE_BYTES, 40 * STRIPE_BYTES };
	const uint64_t unit = units[random_below(random, ARRAY_SIZE(units))];
	const uint64_t offset = round_down(random_below(random, size_bytes), unit);
	const uint64_t length =
		random_below(random, longest[random_below(random, ARRAY_SIZE(longest))]);

	return (struct range){ offset, MIN(round_up(length, unit), size_bytes - offset) };
}

static void take_random_step(struct rig *rig, struct random *random)
{
	const unsigned device = (unsigned)random_below(random, DEVICES);
	const struct range range = random_range(random, rig->size_bytes);
	const uint64_t choice = random_below(random, 100);

	if (choice < 40) {
		put(rig, device, range.offset_bytes, range.length_bytes);
	} else if (choice < 55) {
		zero(rig, device, range.offset_bytes, range.length_bytes);
	} else if (choice < 88) {
		assert_reads(rig, device, range.offset_bytes, range.length_bytes);
	} else if (choice < 95) {
		check_map(rig, device, range.offset_bytes, range.length_bytes);
	} else if (choice < 98) {
		rig->lab->clock.now_us += 2 * US_PER_S;
		blockdevs_maintain(rig->set);
	} else if (choice < 99) {
		assert_ok(rig->lab, blockdev_flush(rig->devices[device]));
	} else {
		for (unsigned i = 0; i < DEVICES; i++)
			assert_ok(rig->lab, blockdev_flush(rig->devices[i]));
		drop_server(rig);
		serve(rig, OPEN_WRITE);
	}
}

static void follow_the_model(struct lab *lab, uint64_t cache_bytes)
{
	struct random random;
	struct rig rig;

	rig_start(&rig, lab, MIB + 4321, cache_bytes);
	random_seed(&random, cache_bytes);
	for (unsigned step = 0; step < 1500; step++)
		take_random_step(&rig, &random);
	assert_ok(lab, blockdevs_stop(rig.set));
	assert_int_equal(lab->warning_count, 0);
	rig_end(&rig);
}

static void random_requests_match_a_model_in_a_small_cache(void **state)
{
	follow_the_model(*state, 6 * STRIPE_BYTES);
}

static void random_requests_match_a_model_in_a_large_cache(void **state)
{
	follow_the_model(*state, 4 * MIB);
}

static void small_writes_gather_into_stripes_without_a_read(void **state)
{
	struct rig rig;

	rig_start(&rig, *state, MIB, MIB);
	put(&rig, 0, 0, 4 * STRIPE_BYTES);
	assert_ok(rig.lab, blockdev_flush(rig.devices[0]));
	const uint64_t before = commits(&rig);
	const uint64_t chunks_read = rig.host.pool->store->array->chunks_read;

	for (uint64_t end = 4 * STRIPE_BYTES; end > 0; end -= MIN(end, 333))
		put(&rig, 0, end - MIN(end, 333), MIN(end, 333));
	assert_int_equal(commits(&rig), before);
	assert_ok(rig.lab, blockdev_flush(rig.devices[0]));
	assert_ok(rig.lab, blockdev_flush(rig.devices[0]));
	assert_int_equal(commits(&rig), before + 1);
	assert_int_equal(rig.host.pool->store->array->chunks_read, chunks_read);
	rig_end(&rig);
}

static void the_cache_is_bounded_in_bytes_stripes_and_holes(void **state)
{
	struct rig rig;

	rig_start(&rig, *state, 32 * MIB, 16 * STRIPE_BYTES);
	put(&rig, 0, 0, 16 * STRIPE_BYTES);
	assert_int_equal(used_stripes(&rig, 0), 0);
	put(&rig, 1, 0, 1);
	assert_int_equal(used_stripes(&rig, 0), 16);

	for (uint64_t stripe = 0; stripe < 200; stripe++)
		put(&rig, 1, stripe * STRIPE_BYTES, 1);
	assert_in_range(used_stripes(&rig, 1), 200 - 64, 199);

	for (uint64_t stripe = 0; stripe < 2000; stripe += 2)
		zero(&rig, 0, stripe * STRIPE_BYTES, STRIPE_BYTES);
	assert_int_equal(used_stripes(&rig, 0), 8);
	assert_ok(rig.lab, blockdevs_stop(rig.set));
	rig_end(&rig);
}

static void writes_that_have_waited_are_committed(void **state)
{
	struct rig rig;

	rig_start(&rig, *state, MIB, MIB);
	put(&rig, 0, 5, 5);
	rig.lab->clock.now_us += BLOCKDEV_COMMIT_AFTER_US - 1;
	put(&rig, 0, 50, 5);
	blockdevs_maintain(rig.set);
	assert_int_equal(used_stripes(&rig, 0), 0);
	rig.lab->clock.now_us += 1;
	blockdevs_maintain(rig.set);
	rig_end(&rig);
}

static void the_map_shows_holes_before_and_after_the_commit(void **state)
{
	const uint64_t size_bytes = 10 * STRIPE_BYTES + 7;
	struct rig rig;

	rig_start(&rig, *state, size_bytes, MIB);
	assert_int_equal(check_map(&rig, 0, 0, size_bytes), size_bytes);
	put(&rig, 0, 0, size_bytes);
	assert_int_equal(check_map(&rig, 0, 0, size_bytes), 0);
	assert_ok(rig.lab, blockdev_flush(rig.devices[0]));
	zero(&rig, 0, 6 * STRIPE_BYTES - 1, 4 * STRIPE_BYTES + 8);
	put(&rig, 0, 8 * STRIPE_BYTES, 3);
	assert_int_equal(check_map(&rig, 0, 0, size_bytes), 3 * STRIPE_BYTES + 7);
	assert_ok(rig.lab, blockdev_flush(rig.devices[0]));
	assert_int_equal(check_map(&rig, 0, 0, size_bytes), 3 * STRIPE_BYTES + 7);
	assert_int_equal(used_stripes(&rig, 0), 7);
	rig_end(&rig);
}

static void bad_requests_are_refused(void **state)
{
	uint8_t bytes[2] = { 1, 2 };
	struct rig rig;

	rig_start(&rig, *state, 1000, MIB);
	assert_int_equal(blockdevs_add(rig.set, "three"), ERR_NOT_FOUND);
	assert_int_equal(blockdev_read(rig.devices[0], 999, bytes, 2), ERR_USAGE);
	assert_int_equal(blockdev_write(rig.devices[0], UINT64_MAX, bytes, 2), ERR_USAGE);
	assert_int_equal(blockdev_zero(rig.devices[0], 1, UINT64_MAX), ERR_USAGE);
	assert_ok(rig.lab, blockdevs_stop(rig.set));
	assert_int_equal(blockdev_write(rig.devices[0], 0, bytes, 2), ERR_INTERRUPTED);
	assert_int_equal(blockdev_read(rig.devices[0], 0, bytes, 2), ERR_INTERRUPTED);
	drop_server(&rig);

	serve(&rig, OPEN_READ);
	rig.lab->warning_count = 0;
	assert_true(blockdev_info(rig.devices[0])->read_only);
	assert_int_equal(blockdev_write(rig.devices[0], 0, bytes, 2), ERR_READ_ONLY);
	assert_int_equal(blockdev_zero(rig.devices[0], 0, 1000), ERR_READ_ONLY);
	assert_int_equal(rig.lab->warning_count, 1);
	assert_ok(rig.lab, blockdev_flush(rig.devices[0]));
	rig_end(&rig);
}

static void a_flush_fails_until_its_writes_are_safe(void **state)
{
	struct rig rig;

	rig_start(&rig, *state, MIB, 8 * STRIPE_BYTES);
	put(&rig, 0, 100, 7 * STRIPE_BYTES);
	rig.lab->memory->fault = (struct memory_fault){ .kinds = BIT(IO_WRITE),
							.status = IO_HOST_FULL,
							.lasting = true };
	assert_int_equal(blockdev_flush(rig.devices[0]), ERR_HOST_FULL);
	assert_int_equal(blockdev_flush(rig.devices[0]), ERR_HOST_FULL);
	assert_contains(rig.lab->warning, "cannot commit volume one");
	assert_int_equal(blockdev_write(rig.devices[1], 0, rig.models[1], MIB), ERR_HOST_FULL);
	assert_reads(&rig, 0, 0, MIB);

	rig.lab->memory->fault = (struct memory_fault){ 0 };
	assert_ok(rig.lab, blockdev_flush(rig.devices[0]));
	rig_end(&rig);
}

/* Every drive fails from some operation on, and works again before the client repeats its flush. */
static bool flush_through_an_outage(struct rig *rig, enum io_status status, uint64_t after)
{
	SCOPED_FREE uint8_t *found = lab_bytes(0, rig->size_bytes);

	memset(rig->models[0], 0, rig->size_bytes);
	put(rig, 0, 1000, 3 * STRIPE_BYTES);
	rig->lab->memory->fault = (struct memory_fault){ .kinds = BIT(IO_WRITE) | BIT(IO_FLUSH),
							 .after = after,
							 .status = status,
							 .lasting = true };
	int err = blockdev_flush(rig->devices[0]);
	const bool struck = rig->lab->memory->fault.struck;

	rig->lab->memory->fault = (struct memory_fault){ 0 };
	if (err)
		err = blockdev_flush(rig->devices[0]);
	drop_server(rig);
	serve(rig, OPEN_WRITE);
	assert_ok(rig->lab, blockdev_read(rig->devices[0], 0, found, rig->size_bytes));
	if (!err || !is_all_zero(found, rig->size_bytes))
		assert_reads(rig, 0, 0, rig->size_bytes);
	return struck;
}

static void try_every_outage(struct lab *lab, enum io_status status)
{
	uint64_t after = 0;
	struct rig rig;

	rig_start(&rig, lab, 4 * STRIPE_BYTES, MIB);
	struct memory *sound = memory_copy(lab->memory);

	for (; flush_through_an_outage(&rig, status, after); after++) {
		drop_server(&rig);
		lab_replace_memory(lab, memory_copy(sound));
		serve(&rig, OPEN_WRITE);
	}
	memory_destroy(sound);
	assert_true(after > 10);
	rig_end(&rig);
}

static void failing_drives_never_lead_to_a_false_flush(void **state)
{
	try_every_outage(*state, IO_FAILED);
}

static void a_full_host_never_leads_to_a_false_flush(void **state)
{
	try_every_outage(*state, IO_HOST_FULL);
}

static void a_nearly_full_pool_can_be_overwritten(void **state)
{
	const uint64_t step_bytes = 8 * STRIPE_BYTES;
	uint64_t filled = 0;
	struct rig rig;

	rig_start(&rig, *state, 32 * MIB, 2 * MIB);
	do {
		put(&rig, 0, filled, step_bytes);
		filled += step_bytes;
	} while (blockdev_flush(rig.devices[0]) == 0);
	assert_int_equal(blockdev_flush(rig.devices[0]), ERR_POOL_FULL);
	zero(&rig, 0, 0, 4 * step_bytes);
	assert_ok(rig.lab, blockdev_flush(rig.devices[0]));
	put(&rig, 0, filled - 3 * MIB, 3 * MIB);
	assert_ok(rig.lab, blockdev_flush(rig.devices[0]));
	rig_end(&rig);
}

static void corrupt(struct rig *rig, uint64_t stripe, uint64_t members)
{
	struct store *store = rig->host.pool->store;
	const struct volume *volume = lab_volume(rig->lab, rig->host.pool, names[0]);
	struct run *run = run_create(store->array, 1, CHUNK_BYTES);
	struct map_entry entry;
	struct row *row;

	assert_ok(rig->lab, volume_get_stripe(rig->host.pool, volume, stripe, &entry));
	assert_ok(rig->lab,
		  row_describe(store->tables, entry.row, volume->family, stripe, run, &row));
	for_each_bit(member, members)
		memory_corrupt(lab_drive(rig->lab, "a", row->chunks[member].drive),
			       extent_offset(&store->geometry, row->chunks[member].extent) +
				       row->index * CHUNK_BYTES,
			       100);
	run_destroy(run);
}

static void a_write_beside_lost_data_holds_up_no_other(void **state)
{
	struct rig rig;
	uint8_t byte;

	rig_start(&rig, *state, MIB, MIB);
	put(&rig, 0, 0, 3 * STRIPE_BYTES);
	assert_ok(rig.lab, blockdev_flush(rig.devices[0]));
	corrupt(&rig, 1, BIT(0) | BIT(2) | BIT(3));
	assert_int_equal(blockdev_read(rig.devices[0], STRIPE_BYTES, &byte, 1), ERR_LOST);
	assert_int_equal(check_map(&rig, 0, 0, 3 * STRIPE_BYTES), 0);

	for (uint64_t stripe = 0; stripe < 6; stripe++)
		put(&rig, 0, stripe * STRIPE_BYTES, 100);
	assert_int_equal(blockdev_flush(rig.devices[0]), ERR_LOST);
	assert_int_equal(used_stripes(&rig, 0), 6);
	assert_reads(&rig, 0, STRIPE_BYTES, 100);
	assert_int_equal(blockdev_read(rig.devices[0], STRIPE_BYTES + 100, &byte, 1), ERR_LOST);
	put(&rig, 1, 0, 100);
	assert_ok(rig.lab, blockdev_flush(rig.devices[1]));

	put(&rig, 0, STRIPE_BYTES + 100, CHUNK_BYTES - 100);
	assert_ok(rig.lab, blockdev_flush(rig.devices[0]));
	rig_end(&rig);
}

static void an_extent_that_wears_out_is_left_while_serving(void **state)
{
	struct rig rig;

	rig_start(&rig, *state, MIB, MIB);
	put(&rig, 0, 0, MIB);
	assert_ok(rig.lab, blockdev_flush(rig.devices[0]));
	blockdevs_maintain(rig.set);
	for (uint64_t stripe = 0; stripe < 32; stripe++)
		corrupt(&rig, stripe, BIT(0));
	const uint64_t before = commits(&rig);

	assert_reads(&rig, 0, 0, MIB);
	blockdevs_maintain(rig.set);
	assert_true(commits(&rig) > before);

	unsigned retired = 0;
	for_each_drive(index, rig.host.pool->store->array) {
		const struct store *store = rig.host.pool->store;

		for (uint32_t i = 0; i < store->array->drives[index].record.extent_count; i++)
			retired += store->mapping->drives[index].marks[i] == MARK_RETIRED;
	}
	assert_int_equal(retired, 1);
	assert_reads(&rig, 0, 0, MIB);
	rig_end(&rig);
}

/* Each has its own part of a volume, and shares the stripes at the ends with its neighbours. */
struct client {
	pthread_t thread;
	struct rig *rig;
	unsigned number;
	unsigned failures;
};

static void *run_client(void *argument)
{
	struct client *client = argument;
	struct blockdev *device = client->rig->devices[0];
	const uint64_t share_bytes = client->rig->size_bytes / CLIENTS;
	SCOPED_FREE uint8_t *found = lab_bytes(0, share_bytes);
	struct random random;

	random_seed(&random, client->number);
	for (unsigned step = 0; step < 300; step++) {
		const struct range range = random_range(&random, share_bytes);
		const uint64_t offset = client->number * share_bytes + range.offset_bytes;
		const uint64_t choice = random_below(&random, 20);
		uint8_t *model = client->rig->models[0] + offset;
		bool failed = false;

		if (choice < 7) {
			random_fill(&random, model, range.length_bytes);
			failed = blockdev_write(device, offset, model, range.length_bytes);
		} else if (choice < 9) {
			memset(model, 0, range.length_bytes);
			failed = blockdev_zero(device, offset, range.length_bytes);
		} else if (choice < 10) {
			failed = blockdev_flush(device);
		} else {
			failed = blockdev_read(device, offset, found, range.length_bytes) ||
				 memcmp(found, model, range.length_bytes) != 0;
		}
		if (client->number == 0 && step % 20 == 0)
			blockdevs_maintain(client->rig->set);
		client->failures += failed;
	}
	return NULL;
}

static void clients_work_side_by_side(void **state)
{
	struct client clients[CLIENTS];
	struct rig rig;

	lab_use_threads(*state);
	rig_start(&rig, *state, CLIENTS * UINT64_C(200001), 10 * STRIPE_BYTES);
	for (unsigned i = 0; i < CLIENTS; i++) {
		clients[i] = (struct client){ .rig = &rig, .number = i };
		assert_int_equal(pthread_create(&clients[i].thread, NULL, run_client, &clients[i]),
				 0);
	}
	for (unsigned i = 0; i < CLIENTS; i++)
		pthread_join(clients[i].thread, NULL);
	for (unsigned i = 0; i < CLIENTS; i++)
		assert_int_equal(clients[i].failures, 0);
	assert_ok(rig.lab, blockdevs_stop(rig.set));
	rig_end(&rig);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		lab_test(random_requests_match_a_model_in_a_small_cache),
		lab_test(random_requests_match_a_model_in_a_large_cache),
		lab_test(small_writes_gather_into_stripes_without_a_read),
		lab_test(the_cache_is_bounded_in_bytes_stripes_and_holes),
		lab_test(writes_that_have_waited_are_committed),
		lab_test(the_map_shows_holes_before_and_after_the_commit),
		lab_test(bad_requests_are_refused),
		lab_test(a_flush_fails_until_its_writes_are_safe),
		lab_test(failing_drives_never_lead_to_a_false_flush),
		lab_test(a_full_host_never_leads_to_a_false_flush),
		lab_test(a_nearly_full_pool_can_be_overwritten),
		lab_test(a_write_beside_lost_data_holds_up_no_other),
		lab_test(an_extent_that_wears_out_is_left_while_serving),
		lab_test(clients_work_side_by_side),
	};

	under_tsan_run_only("*side_by_side");
	return cmocka_run_group_tests(tests, NULL, NULL);
}
