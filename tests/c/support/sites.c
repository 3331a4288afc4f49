#include "support/sites.h"

#include <stdlib.h>

#include "copy/check.h"
#include "gns/check.h"

void sites_create(struct lab *lab, uint64_t drive_bytes)
{
	struct lab_shape shape = { .drives = SITE_DRIVES, .drive_bytes = drive_bytes };

	lab_create(lab, "a", shape);
	shape.k = 3;
	shape.m = 1;
	lab_create(lab, "b", shape);
}

void site_open(struct lab *lab, const char *name, struct host *host)
{
	const struct open_options options = lab_options(lab, OPEN_WRITE);

	assert_ok(lab,
		  host_open(lab->env, sandbox_path(lab->box, name).text, &options, "tester", host));
}

struct pool_volume site_find(struct lab *lab, struct host *host, const char *name)
{
	return (struct pool_volume){ host->pool, lab_volume(lab, host->pool, name) };
}

void site_set_absent(struct lab *lab, const char *name, bool absent)
{
	for (unsigned i = 0; i < SITE_DRIVES; i++)
		lab_drive(lab, name, i)->absent = absent;
}

void site_restore(struct lab *lab, const char *name, const struct memory *older)
{
	for (unsigned i = 0; i < SITE_DRIVES; i++) {
		struct memory_drive *drive = lab_drive(lab, name, i);
		SCOPED_FREE uint8_t *bytes = memory_allocate(drive->size_bytes, 1);

		memory_peek(&older->drives[drive - lab->memory->drives], 0, drive->size_bytes,
			    bytes);
		memory_poke(drive, 0, drive->size_bytes, bytes);
	}
}

void site_check(struct lab *lab, struct pool *pool)
{
	struct check_report report = { 0 };

	lab_assert_consistent(lab, pool);
	assert_ok(lab, copy_check(pool, &report));
	assert_ok(lab, gns_check(pool, &report));
	if (report.problem_count > 0)
		fail_msg("check: %s", report.problems[0]);
}

void site_assert_consistent(struct lab *lab, const char *name)
{
	struct pool *pool = lab_open(lab, name, OPEN_WRITE);

	site_check(lab, pool);
	upkeep_finish(pool, 0);
}

int site_write(struct lab *lab, const char *name, const char *volume, struct range range,
	       const void *data)
{
	struct stage *stage = NULL;
	struct host host;

	site_open(lab, name, &host);
	int err = host_begin_write(&host, lab_volume(lab, host.pool, volume), &stage);
	if (!err)
		err = data ? stage_write(stage, range.offset_bytes, data, range.length_bytes)
			   : stage_zero(stage, range.offset_bytes, range.length_bytes);
	if (!err)
		err = host_commit_write(&host, stage, range);
	stage_close(stage);
	host_close(&host, err);
	return err;
}

int site_push(struct lab *lab, const char *name, const char *volume, const char *as)
{
	const char *other = strcmp(name, "a") == 0 ? "b" : "a";
	struct host host;
	uint64_t id;

	site_open(lab, name, &host);
	const struct pool_volume source = site_find(lab, &host, volume);
	const int err =
		clone_push(host.pools, &source, 1, sandbox_path(lab->box, other).text, as, &id);
	host_close(&host, err);
	return err;
}

int site_run_clones(struct lab *lab, const char *name, struct clone_report *report)
{
	struct host host;

	*report = (struct clone_report){ 0 };
	site_open(lab, name, &host);
	const int err = clone_run(host.pools, host.pool, NULL, report);
	host_close(&host, err);
	return err;
}

void site_pair(struct lab *lab, const char *volume, const char *as, enum pair_mode mode)
{
	struct host host;

	site_open(lab, "a", &host);
	struct end r1 = { .pool = host.pool, .volume = lab_volume(lab, host.pool, volume) };
	assert_ok(lab,
		  mirror_pair(host.pools, &r1,
			      &(struct pairing){ sandbox_path(lab->box, "b").text, as, mode }));
	host_close(&host, 0);
}

int site_sync(struct lab *lab, const char *volume, struct sync_report *report)
{
	struct host host;

	*report = (struct sync_report){ 0 };
	site_open(lab, "a", &host);
	const struct pool_volume r1 = site_find(lab, &host, volume);
	const int err = mirror_sync(host.pools, &r1, 1, false, report);
	host_close(&host, err);
	return err;
}
