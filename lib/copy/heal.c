/*
 * A heal is no write. A row is repaired in place, or where its drives will not have it, relocated;
 * either way its map entry keeps its birth, so no mirror sends it and no clone is pushed.
 *
 * Peers are only looked at. Each chunk is confirmed by its checksum, so it does not matter what a
 * writer is doing there, and a peer that is busy or served is neither waited for nor disturbed.
 */
#include "copy/heal.h"

#include <stdlib.h>

#include "base/step.h"
#include "copy/lost_rows.h"
#include "mirror/carry.h"
#include "peer/end.h"
#include "peer/range_copy.h"
#include "peer/rescue.h"
#include "volume/tree.h"

/* How often in a row the peers are opened again in vain, because their writers have moved on. */
#define REOPENINGS_MAX 4U
/* Snapshots that share a row here mostly share one in the mirror too. */
#define SNAPSHOTS_ASKED_MAX 8U
/* A block past these is healed too, but stays in the report of this scrub. */
#define BLOCKS_PER_VOLUME (UINT64_C(1) << 45)

/* A row's chunks of data, before and after. */
struct outcome {
	struct volume *volume;
	uint64_t stripe;
	struct shape shape;
	struct row_form form;
	/* Of what is set aside to be relocated. */
	struct row_form rescued_form;
	/* Those that could not be read, and now can. */
	uint64_t regained;
	/* Bad chunks of any kind that are gone. */
	uint64_t repaired;
	/* It is still lost, and not only because drives are away. */
	bool may_degrade;
};

struct healer {
	struct pool_set *set;
	struct pool *pool;
	struct findings *findings;
	struct rescue rescue;
	/* By block_key. */
	struct ranges regained;
	/* The peers that were warned of, and are asked no more. */
	struct uuid *absent;
	size_t absent_count;
	bool peer_is_outdated;
	unsigned reopenings;

	/* Stripes that wait to be relocated, and their bytes. Nothing pauses while there are any.
	 */
	struct outcome *homeless;
	size_t homeless_count;
	size_t homeless_max;
	uint8_t *stripes;
	size_t stripe_bytes;
	bool has_no_room;
};

static uint64_t block_key(const struct volume *volume, uint64_t block)
{
	return volume->id * BLOCKS_PER_VOLUME + block;
}

/* They are back in every volume and snapshot that shares them. */
static int note_regained(struct healer *healer, const struct outcome *outcome, uint64_t block,
			 uint64_t count)
{
	struct volume *holder;
	int err = tree_find_holder(healer->pool, outcome->volume, outcome->stripe, &holder);

	for (struct volume *sharer = holder;
	     !err && sharer && count > 0 && block + count <= BLOCKS_PER_VOLUME;)
		err = ranges_add(&healer->regained, block_key(sharer, block), count)
			      ? tree_next_sharer(healer->pool, holder, outcome->stripe, &sharer)
			      : fail_memory(healer->pool->env);
	return err;
}

static int book(struct healer *healer, const struct outcome *outcome)
{
	const struct row row = { .shape = outcome->shape, .form = outcome->form };
	const uint64_t base = outcome->stripe * outcome->form.stripe_bytes;
	const uint64_t size_bytes = outcome->volume->size_bytes;
	struct findings *findings = healer->findings;

	findings->repaired_chunks += outcome->repaired;
	findings->repaired_bytes += outcome->repaired * outcome->shape.chunk_bytes;
	findings->unrepaired_chunks -= MIN(findings->unrepaired_chunks, outcome->repaired);
	for_each_bit(member, outcome->regained) {
		size_t from;
		size_t to;

		row_span_of(&row, member, &from, &to);
		findings->healed_bytes += MIN(base + to, size_bytes) - MIN(base + from, size_bytes);
		const int err = note_regained(healer, outcome, (base + from) / BLOCK_BYTES,
					      (to - from) / BLOCK_BYTES);

		if (err || form_is_coded(&outcome->form))
			return err;
	}
	return 0;
}

static bool is_fatal(int err)
{
	return err == ERR_INTERRUPTED || err == ERR_NO_MEMORY;
}

static bool is_absent(const struct healer *healer, const struct uuid *peer)
{
	for (size_t i = 0; i < healer->absent_count; i++)
		if (uuid_equal(&healer->absent[i], peer))
			return true;
	return false;
}

static int give_up_on_peer(struct healer *healer, const struct end *near)
{
	struct env *env = healer->pool->env;

	env_warn(env, "cannot heal '%s' from its copy '%s': %s", near->volume->name,
		 near->link.remote_name, env_error(env).message);
	if (!vector_make_room(&healer->absent, healer->absent_count, sizeof(struct uuid)))
		return fail_memory(env);
	healer->absent[healer->absent_count++] = near->link.peer;
	return 0;
}

/* `reader` is the volume at this end, or one of its snapshots. */
static int ask_copy(struct healer *healer, const struct end *near, const struct volume *reader)
{
	struct end far;
	int err = end_open_far(healer->set, near, OPEN_LOOK, &far);

	struct volume *copy = !err && far.volume && volume_is_snapshot(reader)
				      ? carry_find_copy(&far, reader)
				      : NULL;

	if (!err && far.volume)
		err = rescue_take(&healer->rescue,
				  (struct pool_volume){ far.pool, copy ? copy : far.volume });
	if (!err || is_fatal(err))
		return err;
	if (!far.pool || (err != ERR_LOST && err != ERR_CORRUPT))
		return give_up_on_peer(healer, near);
	/* Invariant 10. */
	healer->peer_is_outdated |=
		far.pool->store->options.mode == OPEN_LOOK && store_is_outdated(far.pool->store);
	return 0;
}

static bool is_worth_asking(const struct healer *healer, const struct link *link)
{
	return link->state != CLONE_FAILED && link->state != PAIR_NEW &&
	       !is_absent(healer, &link->peer);
}

static int ask_copies_of(struct healer *healer, struct volume *reader, bool asks, unsigned *count)
{
	struct volume *volume = reader;
	int err = volume_is_snapshot(reader)
			  ? volume_lookup_family(healer->pool, reader->owner, &volume)
			  : 0;

	if (err || !volume)
		return err;
	for_each_link(link, healer->pool, volume->id, err) {
		if (!is_worth_asking(healer, &link))
			continue;
		(*count)++;
		if (asks && !rescue_has_enough(&healer->rescue))
			err = ask_copy(healer, &(struct end){ healer->pool, volume, link }, reader);
	}
	return err;
}

/* Those of every volume that reads the row, and of some of the snapshots that do. */
static int visit_copies(struct healer *healer, const struct lost_row *lost, bool asks,
			unsigned *count)
{
	struct volume *holder;
	int err = tree_find_holder(healer->pool, lost->volume, lost->stripe, &holder);

	*count = 0;
	for (struct volume *sharer = holder; !err && sharer;) {
		if (sharer->kind == NODE_VOLUME ||
		    (node_is(sharer, KINDS_KEPT) && *count < SNAPSHOTS_ASKED_MAX))
			err = ask_copies_of(healer, sharer, asks, count);
		if (!err)
			err = tree_next_sharer(healer->pool, holder, lost->stripe, &sharer);
	}
	return err;
}

static int stage_stripe(struct healer *healer, struct stage *stage, size_t index)
{
	const struct volume *volume = stage->volume;
	const uint64_t stripe = healer->homeless[index].stripe;
	const struct range range = stripes_range(volume, stripe, stripe + 1, volume->size_bytes);
	const struct row_form *form = &healer->homeless[index].rescued_form;
	const uint8_t *bytes = healer->stripes + index * volume->stripe_bytes;

	return form->is_encrypted
		       ? stage_write_ciphertext(stage, range.offset_bytes, range.length_bytes, form,
						bytes)
		       : stage_write(stage, range.offset_bytes, bytes, range.length_bytes);
}

/* They are all of one volume. */
static int relocate(struct healer *healer, size_t first, size_t end, bool may_degrade)
{
	struct pool *pool = healer->pool;
	struct stage *stage = NULL;
	int err = stage_begin(pool, healer->homeless[first].volume, &stage);

	if (!err) {
		stage->relocates = stage->no_checkpoints = true;
		stage->may_degrade = may_degrade;
	}
	for (size_t i = first; !err && i < end; i++)
		err = stage_stripe(healer, stage, i);
	if (!err)
		err = stage_publish(stage);
	stage_close(stage);
	err = pool_undo(pool, err ? err : pool_commit(pool));
	for (size_t i = first; !err && i < end; i++)
		err = book(healer, &healer->homeless[i]);
	return err;
}

/* Each frees the row that it replaces, so even a full pool takes them like this. */
static int relocate_singly(struct healer *healer, size_t count)
{
	struct env *env = healer->pool->env;

	for (size_t i = 0; i < count; i++) {
		const struct outcome *outcome = &healer->homeless[i];
		const int err = healer->has_no_room && !outcome->may_degrade
					? 0
					: relocate(healer, i, i + 1, outcome->may_degrade);

		if (err && err != ERR_POOL_FULL && err != ERR_HOST_FULL)
			return err;
		if (err && !healer->has_no_room)
			env_warn(env,
				 "a copy has chunks of '%s' that can be neither put back in place "
				 "nor stored elsewhere: %s",
				 outcome->volume->name, env_error(env).message);
		healer->has_no_room |= err != 0;
	}
	return 0;
}

/* Commits. */
static int settle(struct healer *healer)
{
	const size_t count = healer->homeless_count;
	struct store *store = healer->pool->store;
	int err = store_has_changes(store) ? store_commit_essential(store) : 0;

	healer->homeless_count = 0;
	if (err || count == 0)
		return err;
	err = relocate(healer, 0, count, false);
	return err == ERR_POOL_FULL || err == ERR_HOST_FULL ? relocate_singly(healer, count) : err;
}

/* Those that wait are all of one volume. */
static int set_aside(struct healer *healer, const uint8_t *stripe, const struct outcome *outcome)
{
	const size_t stripe_bytes = outcome->form.stripe_bytes;

	if (healer->stripe_bytes != stripe_bytes) {
		free(healer->homeless);
		free(healer->stripes);
		healer->homeless_max = divide_up(COPY_STEP_BYTES, stripe_bytes);
		healer->homeless = calloc(healer->homeless_max, sizeof(*healer->homeless));
		healer->stripes = malloc(healer->homeless_max * stripe_bytes);
		healer->stripe_bytes = stripe_bytes;
	}
	if (!healer->homeless || !healer->stripes)
		return fail_memory(healer->pool->env);
	memcpy(healer->stripes + healer->homeless_count * stripe_bytes, stripe, stripe_bytes);
	healer->homeless[healer->homeless_count++] = *outcome;
	return 0;
}

static int put_back(struct healer *healer, const struct lost_row *lost, uint64_t lacking)
{
	const struct row *row = healer->rescue.row;
	struct outcome outcome = { .volume = lost->volume,
				   .stripe = lost->stripe,
				   .shape = row->shape,
				   .form = row->form };
	int err = rescue_repair(&healer->rescue);

	if (err)
		return err;
	const bool is_readable = count_bits(row->sound) >= row->shape.k;

	outcome.regained = is_readable		       ? lacking
			   : form_is_coded(&row->form) ? 0
						       : lacking & row->sound;
	outcome.repaired = count_bits(row->repaired);
	err = book(healer, &outcome);
	outcome.may_degrade = !is_readable && row->bad;
	/* A chunk that will not take its repair would leave the row one fault from lost again. */
	if (err || !healer->rescue.stripe || (is_readable && !row->bad) ||
	    (healer->has_no_room && !outcome.may_degrade))
		return err;
	outcome.regained = lacking & ~outcome.regained;
	outcome.repaired = count_bits(row->bad);
	outcome.rescued_form = healer->rescue.form;
	return set_aside(healer, healer->rescue.stripe, &outcome);
}

static int heal_row(struct healer *healer, const struct lost_row *lost)
{
	struct rescue *rescue = &healer->rescue;
	int err = rescue_begin(rescue, (struct pool_volume){ healer->pool, lost->volume },
			       lost->stripe);

	if (err || !rescue->row)
		return err;
	const uint64_t lacking = rescue->row->want & ~rescue->row->good;

	err = visit_copies(healer, lost, true, &(unsigned){ 0 });
	if (!err)
		err = rescue_rebuild(rescue);
	return err || !rescue->has_taken ? err : put_back(healer, lost, lacking);
}

/* A row that is shared is healed for all that share it. */
static bool is_in_plan(const struct scrub_plan *plan, const struct volume *volume)
{
	for (size_t i = 0; plan->volumes && i < plan->volume_count; i++)
		if (plan->volumes[i]->tree == volume->tree)
			return true;
	return !plan->volumes;
}

static bool wants_reopening(struct healer *healer)
{
	const bool wants = healer->peer_is_outdated && !rescue_has_enough(&healer->rescue) &&
			   healer->reopenings < REOPENINGS_MAX;

	healer->peer_is_outdated = false;
	healer->reopenings = rescue_has_enough(&healer->rescue) ? 0 : healer->reopenings + wants;
	return wants;
}

/* Between two rows. It may move `lost` back, so that its row is tried again. */
static int take_breath(struct healer *healer, struct lost_row *lost, const struct meter *meter)
{
	struct env *env = healer->pool->env;
	const bool reopens = wants_reopening(healer);
	const bool pauses = step_is_over(env);
	const bool is_full =
		healer->homeless_count > 0 && healer->homeless_count == healer->homeless_max;
	const int err = reopens || pauses || is_full ? settle(healer) : 0;

	if (!err && reopens) {
		pool_set_close_peers(healer->set);
		lost->next_index--;
	}
	if (!err && pauses)
		return step_pause(env, meter_due_us(meter));
	return err ? err : env_check_stop(env);
}

static int heal_if_possible(struct healer *healer, struct lost_row *lost, struct meter *meter)
{
	unsigned copies;
	int err = visit_copies(healer, lost, false, &copies);

	if (err || copies == 0 || (lost->is_out_of_reach && healer->has_no_room))
		return err;
	if (healer->homeless_count > 0 && healer->homeless[0].volume != lost->volume)
		err = settle(healer);
	if (!err)
		err = heal_row(healer, lost);
	return err ? err : meter_add(meter, lost->volume->stripe_bytes);
}

/* The scrub may have used up its time, so this has as much again. */
static int heal_rows(struct healer *healer, const struct scrub_plan *plan)
{
	struct env *env = healer->pool->env;
	struct meter meter = meter_start(env, "heal", 0, plan->rate_bytes);
	const uint64_t end_us = meter.started_us + plan->time_limit_ms * US_PER_MS;
	struct lost_row lost = { 0 };
	int err = lost_row_next(healer->pool, &lost);

	if (err || !lost.volume)
		return err;
	/* No failure here may undo what the scrub has done. */
	err = settle(healer);
	while (!err && lost.volume) {
		if (is_in_plan(plan, lost.volume))
			err = heal_if_possible(healer, &lost, &meter);
		if (!err)
			err = take_breath(healer, &lost, &meter);
		if (plan->time_limit_ms && healer->regained.count > 0 && env_now_us(env) >= end_us)
			break;
		if (!err)
			err = lost_row_next(healer->pool, &lost);
	}
	meter_end(&meter);
	return err ? err : settle(healer);
}

/* Adds those blocks of a loss, from `first` to before `end`, that were not regained. */
static int keep_lost(struct healer *healer, const struct loss *loss, uint64_t first, uint64_t end,
		     struct losses *left)
{
	const uint64_t loss_end = loss->offset_bytes + loss->length_bytes;
	int err = 0;

	/* In the longest strides that meet none, since a loss may span a huge volume. */
	for (uint64_t count = end - first; !err && first < end; count = MIN(count, end - first)) {
		if (first >= BLOCKS_PER_VOLUME ||
		    !ranges_overlap(&healer->regained, block_key(loss->volume, first), count)) {
			err = losses_add(healer->pool->env, left, loss->volume, first * BLOCK_BYTES,
					 MIN((first + count) * BLOCK_BYTES, loss_end) -
						 first * BLOCK_BYTES);
			first += count;
			count *= 2;
		} else if (count > 1) {
			count /= 2;
		} else {
			first++;
		}
	}
	return err;
}

static int forget_regained(struct healer *healer)
{
	struct losses *losses = &healer->findings->losses;
	struct losses left = { .coarse = losses->coarse };
	int err = 0;

	ranges_normalise(&healer->regained);
	for (size_t i = 0; !err && i < losses->count; i++) {
		const struct loss *loss = &losses->items[i];

		err = keep_lost(healer, loss, loss->offset_bytes / BLOCK_BYTES,
				divide_up(loss->offset_bytes + loss->length_bytes, BLOCK_BYTES),
				&left);
	}
	losses_free(err ? &left : losses);
	if (!err)
		*losses = left;
	if (healer->findings->healed_bytes > 0)
		store_note(healer->pool->store, EVENT_SCRUB,
			   "%s that was lost is healed from copies in other pools",
			   size_text(healer->findings->healed_bytes).text);
	return err;
}

int heal_from_copies(struct pool *pool, const struct scrub_plan *plan, struct findings *findings)
{
	struct healer healer = { .set = plan->heal_context, .pool = pool, .findings = findings };
	struct store *store = pool->store;

	if (!store->txn.writable || !store_may_repair(store) || store->holds > 0)
		return 0;
	int err = heal_rows(&healer, plan);

	if (err && !is_fatal(err) && !store->txn.spoiled && store->txn.writable) {
		env_warn(pool->env, "cannot heal from copies: %s", env_error(pool->env).message);
		err = 0;
	}
	if (healer.regained.count > 0 && (!err || err == ERR_INTERRUPTED)) {
		const int result = forget_regained(&healer);

		err = result ? result : err;
	}
	rescue_free(&healer.rescue);
	ranges_free(&healer.regained);
	free(healer.absent);
	free(healer.homeless);
	free(healer.stripes);
	return err;
}
