/* Compares the two sides of a pair, byte for byte. */
#include <stdlib.h>

#include "base/step.h"
#include "mirror/mirror.h"
#include "peer/restrictions.h"
#include "volume/instant.h"
#include "volume/read.h"

#define WINDOW_BYTES (4 * MIB)
#define GRAIN_BYTES (4 * KIB)

/* Moves `*offset` past any hole. */
static int skip_hole(const struct end *end, uint64_t *offset)
{
	const struct volume *volume = end->volume;
	uint64_t stripe = *offset / volume->stripe_bytes;
	struct map_entry entry;
	const int err =
		volume_next_stripe(end->pool, volume, &stripe, volume_stripes(volume), &entry);

	*offset = MAX(*offset, stripe * volume->stripe_bytes);
	return err;
}

static int skip_common_hole(const struct end *r1, const struct end *r2, uint64_t *offset)
{
	uint64_t other = *offset;
	int err = skip_hole(r1, offset);

	if (!err)
		err = skip_hole(r2, &other);
	*offset = MIN(*offset, other);
	return err;
}

static void note_difference(struct verify_report *report, uint64_t offset, uint64_t length)
{
	if (report->different_bytes == 0)
		report->first_difference = offset;
	report->different_bytes += length;
}

static void tally(const uint8_t *a, const uint8_t *b, uint64_t offset, size_t length,
		  struct verify_report *report)
{
	for (size_t at = 0; at < length; at += GRAIN_BYTES) {
		const size_t part = MIN(GRAIN_BYTES, length - at);

		if (memcmp(a + at, b + at, part) != 0)
			note_difference(report, offset + at, part);
	}
}

/* Two that were compressed apart have only their stamps in common. */
static bool are_alike(const struct row_form *a, const struct row_form *b, const uint8_t *a_data,
		      const uint8_t *b_data)
{
	return a->envelope.stamp == b->envelope.stamp &&
	       (!envelopes_are_equal(&a->envelope, &b->envelope) ||
		memcmp(a_data, b_data, a->envelope.length) == 0);
}

static size_t window_bytes(const struct volume *volume)
{
	return volume_is_encrypted(volume) ? round_up(WINDOW_BYTES, volume->stripe_bytes)
					   : WINDOW_BYTES;
}

static int compare_ciphertext(const struct end *r1, const struct end *r2, struct range range,
			      uint8_t *data, struct verify_report *report)
{
	const size_t stripe_bytes = r1->volume->stripe_bytes;
	const size_t count = divide_up(range.length_bytes, stripe_bytes);
	uint8_t *other = data + window_bytes(r1->volume);
	SCOPED_FREE struct row_form *forms = calloc(2 * count, sizeof(*forms));
	int err = forms ? volume_read_ciphertext(r1->pool, r1->volume, range, data, forms)
			: fail_memory(r1->pool->env);

	if (!err)
		err = volume_read_ciphertext(r2->pool, r2->volume, range, other, forms + count);
	for (size_t i = 0, at = 0; !err && i < count; i++, at += stripe_bytes)
		if (!are_alike(&forms[i], &forms[count + i], data + at, other + at))
			note_difference(report, range.offset_bytes + at,
					MIN(stripe_bytes, range.length_bytes - at));
	return err;
}

static int compare_window(const struct end *r1, const struct end *r2, struct range range,
			  uint8_t *data, struct verify_report *report)
{
	uint8_t *other = data + window_bytes(r1->volume);

	if (volume_is_encrypted(r1->volume) && r1->volume->key_id == r2->volume->key_id &&
	    r1->volume->stripe_bytes == r2->volume->stripe_bytes)
		return compare_ciphertext(r1, r2, range, data, report);
	int err = volume_read(r1->pool, r1->volume, range.offset_bytes, range.length_bytes, data);

	if (!err)
		err = volume_read(r2->pool, r2->volume, range.offset_bytes, range.length_bytes,
				  other);
	if (!err)
		tally(data, other, range.offset_bytes, range.length_bytes, report);
	return err;
}

static int compare(struct pool_set *set, const struct end *r1, const struct end *r2,
		   struct verify_report *report)
{
	struct env *env = r1->pool->env;
	const uint64_t size_bytes = MIN(report->r1_bytes, report->r2_bytes);
	SCOPED_FREE uint8_t *data = malloc(2 * window_bytes(r1->volume));
	uint64_t offset = 0;
	int err = data ? 0 : fail_memory(env);

	while (!err && !(err = skip_common_hole(r1, r2, &offset)) && offset < size_bytes) {
		const size_t length = MIN(window_bytes(r1->volume), size_bytes - offset);

		env_progress(env, "verify", offset, size_bytes);
		err = pool_set_is_recalled(set) ? ERR_TRY_AGAIN : env_check_stop(env);
		if (!err && step_is_over(env))
			err = step_pause(env, 0);
		if (!err)
			err = compare_window(r1, r2, (struct range){ offset, length }, data,
					     report);
		offset += length;
	}
	env_progress_end(env);
	return err;
}

static int compare_views(struct pool_set *set, struct end r1, struct end r2,
			 struct verify_report *report)
{
	bool has_left = false;
	int err = instant_take(r1.pool, r1.volume, &r1.volume);

	if (!err)
		err = instant_take(r2.pool, r2.volume, &r2.volume);
	if (!err)
		err = step_aside(set->env, &has_left);
	if (!err)
		err = compare(set, &r1, &r2, report);
	step_back_in(set->env, has_left);
	instant_release(r1.pool, r1.volume);
	instant_release(r2.pool, r2.volume);
	return err;
}

static void distrust(struct end *r2)
{
	const struct error error = env_error(r2->pool->env);
	const bool is_paired = link_find(r2->pool, r2->volume->id, r2->link.id, &r2->link) == 0 &&
			       r2->link.role == ROLE_R2;

	r2->link.track.token = 0;
	if (is_paired && r2->pool->store->txn.writable &&
	    pool_undo(r2->pool, link_drop_stage(r2->pool, &r2->link)) == 0)
		end_commit(r2);
	env_restore_error(r2->pool->env, &error);
}

int mirror_verify(struct pool_set *set, struct pool_volume volume, struct verify_report *report)
{
	struct end r1;
	struct end r2;
	int err = mirror_open(set, volume,
			      volume.pool->store->txn.writable ? OPEN_PREFER_WRITE : OPEN_READ, &r1,
			      &r2);

	if (!err)
		err = copy_check_read(r2.pool, r2.volume);
	if (err)
		return err;
	*report = (struct verify_report){
		.r1_bytes = r1.volume->size_bytes,
		.r2_bytes = r2.volume->size_bytes,
		.lags = mirror_has_changed(&r1) || mirror_has_changed(&r2),
	};
	err = compare_views(set, r1, r2, report);
	if (err == ERR_LOST || (!err && !report->lags && !verify_found_equal(report)))
		distrust(&r2);
	return err;
}
