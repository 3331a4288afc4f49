#include "volume/parcels.h"

#include <stdlib.h>

/* How many other extents a row is offered when a member will not take it. */
#define REWRITES_MAX 8U

static int allocate(struct shipper *shipper, struct row_request request, struct parcel *parcel)
{
	struct raid_extent *extent;
	uint32_t index;
	const int err = row_allocate(shipper->store->tables, request, &extent, &index);

	if (err)
		return err;
	shipper->reserved++;
	parcel->extent = extent;
	parcel->index = index;
	return 0;
}

int parcel_reserve(struct shipper *shipper, struct parcel *parcel, bool takes_longer)
{
	struct row_request request = parcel->request;

	request.longest_bytes = takes_longer ? request.longest_bytes : 0;
	return allocate(shipper, request, parcel);
}

void parcel_release(struct shipper *shipper, struct parcel *parcel)
{
	if (!parcel->extent)
		return;
	row_release_unwritten(shipper->store->tables, parcel->extent, parcel->index);
	shipper->reserved--;
	parcel->extent = NULL;
}

struct shape parcel_shape(const struct parcel *parcel)
{
	return shape_for_bytes(parcel->request.shape, parcel->length);
}

static int record(struct shipper *shipper, struct job *job, unsigned index, struct row *row)
{
	struct parcel *parcel = &job->cargo.parcels[index];
	struct store *store = shipper->store;
	const uint64_t address = row_address(parcel->extent, parcel->index);

	if (count_bits(row->sound) < row->shape.k)
		return fail_hint(
			store->env, ERR_IO,
			"The volume is as it was. See `mraid status`, and repeat.",
			"more drives failed while writing than the parity can make up for");
	row->form = parcel->form;
	shipper->has_wasted |= row->shape.chunk_bytes > parcel_shape(parcel).chunk_bytes;
	const int err = row_record(store->tables, row, parcel->family);

	shipper->reserved--;
	parcel->state = PARCEL_DONE;
	parcel->extent = NULL;
	return err ? err : shipper->landed(shipper, job, index, address);
}

static int abandon(struct shipper *shipper, const struct parcel *parcel)
{
	shipper->reserved--;
	return row_abandon(shipper->store->tables, parcel->extent, parcel->index);
}

/* A row that missed a member is written again where it can be whole, if there is such a place. */
static int place_again(struct shipper *shipper, struct job *job, unsigned index, struct row *row)
{
	struct parcel *parcel = &job->cargo.parcels[index];
	const struct parcel first = *parcel;
	struct row_request request = parcel->request;

	first.extent->shunned = true;
	request.need = request.need == ROW_MOVES ? ROW_MOVES : ROW_RELOCATES;
	request.shape = parcel_shape(parcel);
	const int err = parcel->attempts++ < REWRITES_MAX ? allocate(shipper, request, parcel)
							  : ERR_POOL_FULL;

	if (err != ERR_POOL_FULL)
		return err ? err : abandon(shipper, &first);
	if (!shipper->is_starved)
		return record(shipper, job, index, row);
	/* Invariant 8: the row that it has is better. */
	*shipper->is_starved = true;
	*parcel = (struct parcel){ .state = PARCEL_DONE };
	return abandon(shipper, &first);
}

int parcels_collect(struct shipper *shipper, struct job *job)
{
	int err = 0;

	for (unsigned i = 0; !err && i < job->run->count; i++) {
		const struct parcel *parcel = &job->cargo.parcels[i];
		struct row *row = job->cargo.is_placed ? parcel->other : &job->run->rows[i];

		if (parcel->state != PARCEL_DUE || !row->write)
			continue;
		/* A member that it was expected to reach: another place may do better. */
		const uint64_t expected =
			shipper->is_starved ? row->write : row->write & ~parcel->extent->missed;

		err = expected & ~row->sound ? place_again(shipper, job, i, row)
					     : record(shipper, job, i, row);
		row->write = 0;
	}
	return err;
}

/* The row that it has, if any, is kept unless there is a shorter one. */
static int place(struct shipper *shipper, struct parcel *parcel)
{
	struct row_request request = parcel->request;
	struct parcel held = *parcel;

	request.shape = parcel_shape(parcel);
	if (held.extent &&
	    (held.attempts > 0 || held.extent->chunk_bytes == request.shape.chunk_bytes))
		return 0;
	if (held.extent)
		request.longest_bytes = held.extent->chunk_bytes;
	/* The reserve for rewriting is of rows for whole stripes. */
	if (request.need == ROW_ADDS &&
	    (held.extent || request.shape.chunk_bytes < parcel->request.shape.chunk_bytes)) {
		request.need = ROW_REPLACES;
		request.longest_bytes =
			held.extent ? request.longest_bytes : parcel->request.shape.chunk_bytes - 1;
	}
	const int err = allocate(shipper, request, parcel);

	if (err || !held.extent)
		return err == ERR_POOL_FULL && held.extent ? 0 : err;
	if (parcel->extent->chunk_bytes < held.extent->chunk_bytes &&
	    (mapping_is_whole(shipper->store->mapping, parcel->extent) ||
	     !mapping_is_whole(shipper->store->mapping, held.extent))) {
		parcel_release(shipper, &held);
	} else {
		parcel_release(shipper, parcel);
		*parcel = held;
	}
	return 0;
}

static int by_address(const void *a, const void *b)
{
	const struct parcel *left = *(const struct parcel *const *)a;
	const struct parcel *right = *(const struct parcel *const *)b;

	return compare_u64(row_address(left->extent, left->index),
			   row_address(right->extent, right->index));
}

int parcels_send(struct shipper *shipper, struct job *job)
{
	struct parcel *due[RUN_ROWS_MAX];
	size_t count = 0;

	for (struct parcel *parcel = job->cargo.parcels;
	     parcel < job->cargo.parcels + job->run->count; parcel++) {
		if (parcel->state != PARCEL_DUE) {
			parcel_release(shipper, parcel);
			continue;
		}
		const int err = place(shipper, parcel);

		if (err && (err != ERR_POOL_FULL || !shipper->is_starved))
			return err;
		if (err) {
			*shipper->is_starved = true;
			parcel->state = PARCEL_DONE;
		} else {
			due[count++] = parcel;
		}
	}
	/* Neighbours on the drives then go in one request. */
	qsort(due, count, sizeof(struct parcel *), by_address);
	run_reset(job->other);
	for (size_t i = 0; i < count; i++) {
		due[i]->other = run_add_row(job->other, extent_shape(due[i]->extent));
		due[i]->other->stripe = job->run->rows[due[i] - job->cargo.parcels].stripe;
		row_aim(due[i]->other, due[i]->extent, due[i]->index);
	}
	job->cargo.is_placed = job->goes_again = count > 0;
	return 0;
}

static void fill(struct job *job, unsigned index)
{
	const struct parcel *parcel = &job->cargo.parcels[index];
	const unsigned to = (unsigned)(parcel->other - job->other->rows);

	if (parcel->is_in_slot)
		run_scatter(job->other, to, 0, parcel->length,
			    cargo_slot(&job->cargo, job->run, index));
	for (size_t at = 0, part; !parcel->is_in_slot && at < parcel->length; at += part) {
		uint8_t *piece = run_data(job->other, to, at, &part);

		part = MIN(part, parcel->length - at);
		run_gather(job->run, index, at, part, piece);
	}
	run_scatter(job->other, to, parcel->length,
		    shape_data_bytes(parcel->other->shape) - parcel->length, NULL);
}

int parcels_write(struct job *job)
{
	int err = run_provide(job->other, row_data_members(&job->other->rows[0]));

	for (unsigned i = 0; !err && i < job->run->count; i++)
		if (job->cargo.parcels[i].state == PARCEL_DUE)
			fill(job, i);
	return err ? err : run_store(job->other);
}
