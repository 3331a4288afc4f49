/* Served snapshots, and clients beside the tidying that follows a deletion. */
#include <stdlib.h>

#include "host/versions.h"
#include "serve/blockdev.h"
#include "support/lab.h"
#include "support/lone_host.h"

#define CHUNK_BYTES (4 * KIB)
/* So far apart that each has a page of the map to itself, and a few make a long tidying. */
#define SPOT_DISTANCE_BYTES (4 * MIB)
#define SPOTS 800U
#define READERS 2U

struct rig {
	struct lab *lab;
	struct host host;
	struct blockdevs *set;
	struct blockdev *volume;
	atomic_bool is_over;
};

static struct blockdev *connect_to(struct rig *rig, const char *name)
{
	struct blockdev_info info;
	struct blockdev *device;

	assert_ok(rig->lab, blockdevs_connect(rig->set, name, &device, &info));
	return device;
}

static void rig_start(struct rig *rig, struct lab *lab)
{
	const struct open_options options = lab_options(lab, OPEN_WRITE);
	struct volume *volume;

	*rig = (struct rig){ .lab = lab };
	lab_create(lab, "a",
		   (struct lab_shape){ .chunk_bytes = CHUNK_BYTES, .drive_bytes = 32 * MIB });
	assert_ok(lab, host_open(lab->env, sandbox_path(lab->box, "a").text, &options, "here",
				 &rig->host));
	assert_ok(lab, host_create(&rig->host, "v", SPOTS * SPOT_DISTANCE_BYTES, LSS_ANY,
				   format_default(rig->host.pool->store), &volume));
	assert_ok(lab, blockdevs_create(&rig->host, BLOCKDEV_CACHE_BYTES_DEFAULT, &rig->set));
	assert_ok(lab, blockdevs_add(rig->set, "v"));
	rig->volume = connect_to(rig, "v");
}

static void rig_end(struct rig *rig)
{
	blockdev_disconnect(rig->volume);
	assert_ok(rig->lab, blockdevs_stop(rig->set));
	blockdevs_destroy(rig->set);
	lab_assert_consistent(rig->lab, rig->host.pool);
	host_close(&rig->host, 0);
}

static void paint(struct rig *rig, unsigned spots, uint8_t byte)
{
	for (uint64_t spot = 0; spot < spots; spot++)
		assert_ok(rig->lab,
			  blockdev_write(rig->volume, spot * SPOT_DISTANCE_BYTES, &byte, 1));
	assert_ok(rig->lab, blockdev_flush(rig->volume));
}

static bool spot_is(struct blockdev *device, uint64_t spot, uint8_t expected)
{
	const uint64_t offset = spot * SPOT_DISTANCE_BYTES;
	struct blockdev_extent extent;
	uint8_t byte = 0;

	return blockdev_read(device, offset, &byte, 1) == 0 && byte == expected &&
	       blockdev_extent(device, offset, SPOT_DISTANCE_BYTES, &extent) == 0 &&
	       !extent.is_hole && extent.length_bytes < SPOT_DISTANCE_BYTES;
}

static int take(struct host *host, const char *label)
{
	struct snapshot_order order = { .pool = host->pool, .label = label };
	const int err = volume_find(host->pool, "v", &order.volume);

	return err ? err : host_snapshot(&order, 1, NODE_MANUAL);
}

static int delete_whole(struct host *host, const char *name)
{
	struct volume *snapshot;
	const int err = snapshot_find(host->pool, name, &snapshot);

	return err ? err : host_delete_snapshots(host, &snapshot, 1, false, &(uint64_t){ 0 });
}

/* As a job leaves it that has given way to a client. */
static int delete_name(struct host *host, const char *name)
{
	struct volume *snapshot;
	int err = snapshot_find(host->pool, name, &snapshot);

	if (!err)
		err = snapshot_delete(host->pool, snapshot);
	host->pool->freeing = false;
	return err ? err : store_commit_essential(host->pool->store);
}

static void run_job(struct rig *rig, int (*work)(struct host *, const char *), const char *word)
{
	struct env env;

	env_branch(rig->lab->env, &env);
	blockdevs_begin_job(rig->set, &env);
	const int err = work(&rig->host, word);

	blockdevs_end_job(rig->set);
	assert_int_equal(err, 0);
}

static void a_flush_does_not_finish_a_long_deletion(void **state)
{
	struct rig rig;

	rig_start(&rig, *state);
	const struct pool *pool = rig.host.pool;

	paint(&rig, SPOTS, 1);
	run_job(&rig, take, "older");
	run_job(&rig, take, "newer");
	paint(&rig, SPOTS, 2);
	struct blockdev *older = connect_to(&rig, "v@older");

	run_job(&rig, delete_name, "v@newer");
	const uint64_t before = pool->store->txn.head.rank.commit;

	paint(&rig, 1, 3);
	assert_int_equal(pool->store->txn.head.rank.commit - before, 1);
	assert_true(pool->is_untidy);
	for (unsigned spot = 0; spot < SPOTS; spot++)
		assert_true(spot_is(older, spot, 1));
	blockdevs_maintain(rig.set);
	assert_false(pool->has_garbage);
	for (unsigned spot = 0; spot < SPOTS; spot++)
		assert_true(spot_is(older, spot, 1));
	blockdev_disconnect(older);
	rig_end(&rig);
}

static void a_snapshot_takes_no_write_and_leaves_no_device(void **state)
{
	struct rig rig;

	rig_start(&rig, *state);
	for (uint8_t round = 1; round <= 5; round++) {
		paint(&rig, 1, round);
		run_job(&rig, take, "s");
		struct blockdev *snapshot = connect_to(&rig, "v@s");

		assert_int_equal(blockdev_write(snapshot, 0, "x", 1), ERR_READ_ONLY);
		assert_int_equal(blockdev_zero(snapshot, 0, SPOT_DISTANCE_BYTES), ERR_READ_ONLY);
		assert_true(spot_is(snapshot, 0, round));
		blockdev_disconnect(snapshot);
		run_job(&rig, delete_whole, "v@s");
	}
	assert_null(blockdevs_at(rig.set, 2));
	rig_end(&rig);
}

struct reader {
	struct rig *rig;
	struct blockdev *device;
	uint8_t expected;
	pthread_t thread;
	unsigned failures;
};

#define BUSY_SPOTS 100U

static void *run_reader(void *argument)
{
	struct reader *reader = argument;

	for (uint64_t step = 0; step < BUSY_SPOTS || !reader->rig->is_over; step++)
		reader->failures += !spot_is(reader->device, step % BUSY_SPOTS, reader->expected);
	return NULL;
}

/* The chain is long enough for windows, and each deletion moves the entries that they hold. */
static void old_snapshots_are_read_and_others_deleted_side_by_side(void **state)
{
	static const char *const names[] = { "v@0", "v@1", "v@2", "v@3", "v@4",
					     "v@5", "v@6", "v@7", "v@8", "v@9" };
	struct reader readers[READERS];
	struct rig rig;

	lab_use_threads(*state);
	rig_start(&rig, *state);
	paint(&rig, BUSY_SPOTS, 1);
	for (size_t i = 0; i < ARRAY_SIZE(names); i++)
		run_job(&rig, take, names[i] + strlen("v@"));
	for (unsigned i = 0; i < READERS; i++) {
		readers[i] = (struct reader){ .rig = &rig, .expected = 1 };
		readers[i].device = connect_to(&rig, names[i]);
	}
	for (unsigned i = 0; i < READERS; i++)
		assert_int_equal(pthread_create(&readers[i].thread, NULL, run_reader, &readers[i]),
				 0);
	for (size_t i = ARRAY_SIZE(names) - 1; i >= READERS; i--) {
		paint(&rig, BUSY_SPOTS, (uint8_t)i);
		run_job(&rig, take, "passing");
		paint(&rig, BUSY_SPOTS / 2, 0xff);
		run_job(&rig, delete_whole, names[i]);
		run_job(&rig, delete_whole, "v@passing");
	}
	rig.is_over = true;
	for (unsigned i = 0; i < READERS; i++)
		pthread_join(readers[i].thread, NULL);
	for (unsigned i = 0; i < READERS; i++) {
		assert_int_equal(readers[i].failures, 0);
		blockdev_disconnect(readers[i].device);
	}
	rig_end(&rig);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		lab_test(a_flush_does_not_finish_a_long_deletion),
		lab_test(a_snapshot_takes_no_write_and_leaves_no_device),
		lab_test(old_snapshots_are_read_and_others_deleted_side_by_side),
	};

	under_tsan_run_only("*side_by_side");
	return cmocka_run_group_tests(tests, NULL, NULL);
}
