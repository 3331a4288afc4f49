#include "peer/salvage.h"

#include "volume/read.h"
#include "volume/scar.h"

int salvage_list(const struct end *end, struct losses *marked)
{
	const int err = scars_list(end->pool, end->volume, marked);

	/* That is for `check` to find, and no reason not to copy. */
	return err == ERR_LOST ? 0 : err;
}

static int ignore_data(struct sink *sink, uint64_t offset, struct iovec *pieces, size_t count)
{
	(void)sink;
	(void)offset;
	(void)pieces;
	(void)count;
	return 0;
}

static int ignore_ciphertext(struct sink *sink, uint64_t offset, size_t length,
			     const struct row_form *form, const uint8_t *ciphertext)
{
	(void)form;
	(void)ciphertext;
	return sink_ignore_zeros(sink, offset, length);
}

int salvage_probe(const struct end *end, struct range range)
{
	struct sink sink = { .data = ignore_data,
			     .zeros = sink_ignore_zeros,
			     .ciphertext = ignore_ciphertext };

	return volume_stream(end->pool, end->volume, range.offset_bytes, range.length_bytes, &sink);
}

int salvage_report(const struct end *receiver, const struct volume *named, struct losses *salvaged)
{
	struct env *env = receiver->pool->env;
	struct losses marked = { 0 };
	int err = salvage_list(receiver, &marked);

	if (!err && !salvaged && marked.count > 0)
		env_warn(env, "%s of '%s' in pool %s is still marked as lost",
			 size_text(losses_total_bytes(&marked)).text, receiver->volume->name,
			 pool_name(receiver->pool));
	if (!err && salvaged)
		losses_conclude(receiver->pool, &marked);
	for (size_t i = 0; !err && salvaged && i < marked.count; i++)
		err = losses_add(env, salvaged, named, marked.items[i].offset_bytes,
				 marked.items[i].length_bytes);
	if (salvaged)
		salvaged->coarse |= marked.coarse;
	losses_free(&marked);
	return err;
}
