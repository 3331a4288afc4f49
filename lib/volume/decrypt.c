#include "volume/decrypt.h"

#include "base/checksum.h"

/* Enough to leave out any two members of the widest row, and any three of 16. */
#define TRIALS_MAX 1000U

struct trial {
	struct stripe_cipher **cipher;
	struct run *run;
	struct row *row;
	uint8_t *plain;
	/* Room for M data chunks that are rebuilt. */
	struct buffer *rebuilt;
	uint8_t *chunks[WIDTH_MAX];
	unsigned count;
	bool has_passed;
};

unsigned row_pieces(const struct run *run, unsigned row, size_t length, struct iovec *pieces)
{
	unsigned count = 0;

	for (size_t at = 0, part; at < length; at += part) {
		uint8_t *piece = run_data(run, row, at, &part);

		pieces[count++] = (struct iovec){ piece, MIN(part, length - at) };
	}
	return count;
}

static uint8_t *chunk_of(const struct trial *trial, unsigned member)
{
	return run_chunk(trial->run, (unsigned)(trial->row - trial->run->rows), member);
}

/* With the data that these K members give. */
static int try_members(struct trial *trial, uint64_t members)
{
	const struct row *row = trial->row;
	const size_t chunk_bytes = row->shape.chunk_bytes;
	const uint64_t lacking = row_data_members(row) & ~members;
	struct iovec pieces[DATA_MAX];
	struct stripe_message message = { row->stripe, row->form.stripe_bytes,
					  row->form.is_compressed, pieces, 0 };
	size_t used = 0;

	for_each_bit(member, members)
		trial->chunks[member] = chunk_of(trial, member);
	if (trial->rebuilt && lacking) {
		for_each_bit(member, lacking)
			trial->chunks[member] = trial->rebuilt->data + chunk_bytes * used++;
		parity_recover(&trial->run->coder, row->shape.k, members, lacking, trial->chunks,
			       chunk_bytes);
	}
	for (size_t at = 0; at < row->form.envelope.length; at += chunk_bytes)
		pieces[message.piece_count++] =
			(struct iovec){ trial->chunks[at / chunk_bytes],
					MIN(chunk_bytes, row->form.envelope.length - at) };
	trial->count++;
	return stripe_decrypt(trial->run->array->env, trial->cipher, row->key, &message,
			      &row->form.envelope, trial->plain, &trial->has_passed);
}

static uint64_t lowest(uint64_t members, unsigned count)
{
	while (count_bits(members) > count)
		members &= ~BIT(63 - __builtin_clzll(members));
	return members;
}

/* Leaves out, in every way, `count` more of the members from `first` on that would be used. */
static int leave_out(struct trial *trial, uint64_t members, unsigned first, unsigned count)
{
	const uint64_t used = lowest(members, trial->row->shape.k);
	int err = 0;

	if (count == 0)
		return try_members(trial, used);
	for_each_bit(member, used & ~LOW_BITS(first))
		if (!err && !trial->has_passed && trial->count < TRIALS_MAX)
			err = leave_out(trial, members & ~BIT(member), member + 1, count - 1);
	return err;
}

/* With their true checksums back, the forged chunks are plain damage, which any scrub repairs. */
static void unmask(struct trial *trial)
{
	struct row *row = trial->row;
	const size_t chunk_bytes = row->shape.chunk_bytes;

	for_each_bit(member, row_members(row)) {
		if (member < row->shape.k && trial->chunks[member] != chunk_of(trial, member))
			memcpy(chunk_of(trial, member), trial->chunks[member], chunk_bytes);
		trial->chunks[member] = chunk_of(trial, member);
	}
	parity_encode(&trial->run->coder, row->shape.k, row->shape.m, trial->chunks, chunk_bytes);
	for_each_bit(member, row_members(row)) {
		const uint64_t sum = checksum(trial->chunks[member], chunk_bytes);

		row->forged |= sum != row->chunks[member].sum ? BIT(member) : 0;
		row->chunks[member].sum = sum;
	}
	row->good = row_members(row);
	row->bad |= row->forged;
	row->sound &= ~row->forged;
}

static int try_parity(struct trial *trial)
{
	struct row *row = trial->row;
	const uint64_t wanted = row->want;

	row->want = row_members(row);
	int err = run_read(trial->run, 0);

	row->want = wanted;
	if (err || (err = run_provide(trial->run, row_members(row))))
		return err;
	trial->rebuilt = buffer_create((size_t)row->shape.m * row->shape.chunk_bytes);
	if (!trial->rebuilt)
		return fail_memory(trial->run->array->env);
	for (unsigned count = 0;
	     !err && !trial->has_passed && row->shape.k + count <= count_bits(row->good); count++)
		err = leave_out(trial, row->good, 0, count);
	if (!err && trial->has_passed)
		unmask(trial);
	buffer_release(trial->rebuilt);
	return err;
}

int row_decrypt(struct stripe_cipher **cipher, struct run *run, unsigned index, uint8_t *plain)
{
	struct row *row = &run->rows[index];
	struct trial trial = { .cipher = cipher, .run = run, .row = row };

	trial.plain = plain;
	int err = row_has_data(row) ? try_members(&trial, row_data_members(row)) : 0;

	if (!err && !trial.has_passed)
		err = try_parity(&trial);
	if (!err)
		row->proof = trial.has_passed ? PROOF_PASSED : PROOF_FAILED;
	return err;
}
