/*
 * Fails the first allocation of every command that writes, then the second, and so on.
 *
 * Link with: -Wl,--wrap=malloc,--wrap=calloc,--wrap=realloc,--wrap=reallocarray
 * Link with: -Wl,--wrap=aligned_alloc,--wrap=strdup,--wrap=discover,--wrap=new_drives_check
 */
#include "serve/blockdev.h"
#include "support/drill.h"
#include "support/sites.h"

static bool armed;
static bool struck;
static uint64_t allowed;

static bool is_refused(void)
{
	if (!armed || allowed-- > 0)
		return false;
	armed = false;
	struck = true;
	return true;
}

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the linker's names. */
#define WRAP(name, parameters, arguments)                             \
	void *__real_##name parameters;                               \
	void *__wrap_##name parameters;                               \
	void *__wrap_##name parameters                                \
	{                                                             \
		return is_refused() ? NULL : __real_##name arguments; \
	}

WRAP(malloc, (size_t size), (size))
WRAP(calloc, (size_t count, size_t size), (count, size))
WRAP(realloc, (void *old, size_t size), (old, size))
WRAP(reallocarray, (void *old, size_t count, size_t size), (old, count, size))
WRAP(aligned_alloc, (size_t alignment, size_t size), (alignment, size))
WRAP(strdup, (const char *text), (text))
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

static void arm(const struct saboteur *saboteur, struct lab *lab, uint64_t after)
{
	allowed = after;
	armed = true;
	struck = false;
}

static bool disarm(struct lab *lab)
{
	armed = false;
	return struck;
}

static void judge(const struct saboteur *saboteur, struct lab *lab, const struct scene *scene,
		  int err)
{
	if (err != ERR_NO_MEMORY)
		assert_ok(lab, err);
}

static const struct saboteur saboteur = { "no-memory", arm, disarm, judge };

static void fail_each_allocation(void **state)
{
	const struct scenario_test *test = *state;
	const size_t number = (size_t)(test->scenario - scenarios);

	for_each_seed(seed)
		sweep_scenario(test->lab, test->scenario, seed, &saboteur,
			       (number + seed) % 8 == 0);
}

static void fail_allocations_of_drill(void **state)
{
	static const struct drill_fault fault = { &saboteur, .one_in = 97, .cause = "memory" };
	const struct drill_test *test = *state;

	for_each_seed(seed)
		drill_sweep(test, seed, &fault);
}

/* Any other error would count against a policy, or pass for lost data. */
static void want_of_memory_is_not_blamed_on_the_peer(void **state)
{
	struct lab *lab = *state;
	struct host host;
	struct link link = { 0 };
	struct pool *peer;

	sites_create(lab, 0);
	site_open(lab, "a", &host);
	lab_fill(lab, host.pool, "v", 1, 100);
	host_close(&host, 0);
	assert_ok(lab, site_push(lab, "a", "v", "c"));
	site_open(lab, "a", &host);
	assert_ok(lab, link_next(host.pool, lab_volume(lab, host.pool, "v")->id, &link));
	struck = true;
	for (uint64_t after = 0; struck; after++) {
		arm(&saboteur, lab, after);
		const int err = peer_open(host.pools, host.pool, &link.peer, OPEN_READ, &peer);

		disarm(lab);
		judge(&saboteur, lab, NULL, err);
		host_release_peers(&host);
	}
	host_close(&host, 0);
}

static void want_of_memory_does_not_make_a_served_volume_read_only(void **state)
{
	struct lab *lab = *state;
	struct blockdevs *set;
	struct host host;

	lab_create(lab, "a", (struct lab_shape){ 0 });
	site_open(lab, "a", &host);
	lab_fill(lab, host.pool, "v", 1, 100);
	struck = true;
	for (uint64_t after = 0; struck; after++) {
		assert_ok(lab, blockdevs_create(&host, MIB, &set));
		arm(&saboteur, lab, after);
		const int err = blockdevs_add(set, "v");

		disarm(lab);
		judge(&saboteur, lab, NULL, err);
		assert_true(err || !blockdev_info(blockdevs_at(set, 0))->read_only);
		blockdevs_destroy(set);
	}
	host_close(&host, 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		lab_test(want_of_memory_is_not_blamed_on_the_peer),
		lab_test(want_of_memory_does_not_make_a_served_volume_read_only),
	};
	int failed = scenarios_run("failing allocations", fail_each_allocation);

	failed += cmocka_run_group_tests(tests, NULL, NULL);
	failed += drills_run("copies", &copy_drills, fail_allocations_of_drill);
	failed += drills_run("services", &service_drills, fail_allocations_of_drill);
	failed += drills_run("keys", &key_drills, fail_allocations_of_drill);
	failed += drills_run("versions", &version_drills, fail_allocations_of_drill);
	return failed > 0;
}
