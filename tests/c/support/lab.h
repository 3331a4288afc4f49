/*
 * Pools on in-memory drives, with a fake clock, a seeded random and no threads, so that a run
 * repeats exactly. Pool "a" has the directory `a` in a sandbox and the drives mem://a/0, mem://a/1
 * and so on. Helpers that return nothing, or a pointer, fail the test rather than report an error.
 */
#pragma once

#include "base/guard.h"
#include "crypt/keyring.h"
#include "repair/upkeep.h"
#include "support/memory.h"
#include "support/sandbox.h"
#include "volume/volume.h"

/* It moves only when someone sleeps on it, or adds to `now_us`. */
struct fake_clock {
	struct clock clock;
	_Atomic uint64_t now_us;
	/* How far ahead the date is. */
	_Atomic int64_t wall_error_ms;
};

void fake_clock_init(struct fake_clock *clock);

struct lab {
	struct sandbox *box;
	struct env *env;
	struct fake_clock clock;
	/* While no pool is open, another may be put here: a copy, or the drives after a cut. */
	struct memory *memory;
	/* The env's. It wraps keys cheaply, and is given `passphrase` when it asks. */
	struct keyring keyring;
	const char *passphrase;
	unsigned warning_count;
	char warning[1024];
};

/* At the start. The sandbox has them in the files `key` and `other-key`, after lab_write_keys. */
#define LAB_PASSPHRASE "first"
#define LAB_OTHER_PASSPHRASE "second"

/* What is left 0 gets the value beside it. */
struct lab_shape {
	unsigned drives; /* 5 */
	unsigned k;	 /* 2 */
	unsigned m;	 /* 2 */
	unsigned spares;
	uint64_t drive_bytes; /* 12 MiB, in extents of 1 MiB */
	uint64_t chunk_bytes; /* 4 KiB */
};

/* The test finds its lab in `*state`. */
#define lab_test(test) cmocka_unit_test_setup_teardown(test, lab_setup, lab_teardown)
int lab_setup(void **state);
int lab_teardown(void **state);
/* Gives the env its task threads and each drive its own. The clock stays fake. */
void lab_use_threads(struct lab *lab);
/* Destroys the lab's memory, and takes this one over. */
void lab_replace_memory(struct lab *lab, struct memory *memory);

/* Fails the test, with the env's message, unless the call returns 0. */
#define assert_ok(lab, call) lab_check_ok(lab, call, #call, __FILE__, __LINE__)
void lab_check_ok(struct lab *lab, int err, const char *call, const char *file, int line);

/* Uses the drives that already bear its name, and adds the rest. Leaves the pool closed. */
void lab_create(struct lab *lab, const char *name, struct lab_shape shape);
/* A blank drive with the pool's next number, which is not yet part of it. */
struct memory_drive *lab_add_drive(struct lab *lab, const char *name, uint64_t size_bytes);
struct memory_drive *lab_drive(struct lab *lab, const char *name, unsigned index);
/* Makes the pool's directory list every drive that bears its name. */
void lab_list_drives(struct lab *lab, const char *name);

/* They lead to whichever memory the lab has when a drive is opened. */
struct open_options lab_options(struct lab *lab, enum open_mode mode);
int lab_try_open(struct lab *lab, const char *name, enum open_mode mode, struct pool **pool);
/* End a writer with upkeep_finish, as a command does, or with pool_close to skip the upkeep. */
struct pool *lab_open(struct lab *lab, const char *name, enum open_mode mode);

void lab_write_keys(struct lab *lab);
/* Forgets every key, and tries the two passphrases. Returns the one that opens it, or NULL. */
const char *lab_unlock(struct lab *lab, struct pool *pool, const struct volume *volume);

/* Bytes that follow from the seed, for the caller to free. */
uint8_t *lab_bytes(uint64_t seed, size_t length);
/* Writes into a volume, which is made or grown as needed, and commits. Not by host I/O. */
int lab_write(struct pool *pool, const char *volume, uint64_t offset, const void *data,
	      size_t length);
/* The same with lab_bytes. */
void lab_fill(struct lab *lab, struct pool *pool, const char *volume, uint64_t seed, size_t length);
struct volume *lab_volume(struct lab *lab, struct pool *pool, const char *name);
void lab_assert_content(struct lab *lab, struct pool *pool, const char *volume, const void *data,
			size_t length);
void lab_assert_filled(struct lab *lab, struct pool *pool, const char *volume, uint64_t seed,
		       size_t length);
/* Runs `check`, and shows what it finds. */
void lab_assert_consistent(struct lab *lab, struct pool *pool);

/* The drive that holds a member of a data row, and where on it. `member` wraps round. */
struct memory_drive *lab_find_chunk(struct lab *lab, struct pool *pool, uint64_t row,
				    unsigned member, struct range *where);
void lab_corrupt_chunk(struct lab *lab, struct pool *pool, uint64_t row, unsigned member);
