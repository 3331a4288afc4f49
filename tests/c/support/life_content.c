#include "support/life_content.h"

#include <inttypes.h>
#include <stdlib.h>

#include "support/memory.h"

#define READ_BYTES MIB

/* The start of each block. The rest is a piece of the noise that follows from this. */
struct stamp {
	uint32_t write;
	uint32_t block;
};

#define for_each_block(index, range)                              \
	for (uint32_t index = (range).offset_bytes / BLOCK_BYTES; \
	     (index) < range_end(range) / BLOCK_BYTES; (index)++)

void content_init(struct content *content, struct random *random)
{
	random_fill(random, content->noise, sizeof(content->noise));
	/* Most of it compresses. */
	for (size_t i = 0; i < sizeof(content->noise) / 4 * 3; i++)
		content->noise[i] &= 0x17;
	for (unsigned i = 0; i < CONTENT_VOLUMES; i++)
		format_text(content->volumes[i].name, sizeof(content->volumes[i].name), "v%u", i);
}

void content_free(struct content *content)
{
	for_each_expected(volume, content)
		content_reset(volume, 0);
}

void content_reset(struct expected_volume *volume, uint64_t size_bytes)
{
	free(volume->blocks);
	volume->size_bytes = size_bytes;
	volume->blocks =
		size_bytes ? calloc(size_bytes / BLOCK_BYTES, sizeof(*volume->blocks)) : NULL;
	assert_true(volume->blocks || size_bytes == 0);
}

static const uint8_t *noise_for(const struct content *content, struct stamp stamp)
{
	return content->noise +
	       (stamp.write * 7919U + stamp.block * 104729U) % (NOISE_BYTES - BLOCK_BYTES);
}

void content_attempt(struct content *content, struct expected_volume *volume, struct range range,
		     uint8_t *data)
{
	const uint32_t write = ++content->writes;

	for_each_block(index, range) {
		const struct stamp stamp = { write, index };

		volume->blocks[index].attempted = write;
		if (!data) {
			volume->blocks[index].zeroed = write;
			continue;
		}
		memcpy(data, &stamp, sizeof(stamp));
		memcpy(data + sizeof(stamp), noise_for(content, stamp),
		       BLOCK_BYTES - sizeof(stamp));
		data += BLOCK_BYTES;
	}
}

void content_accept(struct expected_volume *volume, struct range range)
{
	for_each_block(index, range) {
		volume->blocks[index].accepted = volume->blocks[index].attempted;
		volume->blocks[index].is_stated_lost = false;
	}
}

void content_settle(struct expected_volume *volume, bool is_durable)
{
	for_each_block(index, whole_of(volume)) {
		struct block_history *block = &volume->blocks[index];

		block->durable = block->accepted = is_durable ? block->accepted : block->durable;
	}
}

static void note_loss(struct expected_volume *volume, const char *numbers)
{
	char *rest;
	const uint64_t start = strtoull(numbers, &rest, 10);
	const uint64_t end = start + strtoull(rest + strlen(", length "), NULL, 10);

	for (uint64_t at = start; at < MIN(end, volume->size_bytes); at += BLOCK_BYTES)
		volume->blocks[at / BLOCK_BYTES].is_stated_lost = true;
}

void content_note_losses(struct content *content, const char *output)
{
	for_each_expected(volume, content) {
		char start[64];

		format_text(start, sizeof(start), "lost: volume %s, offset ", volume->name);
		for (const char *line = output; (line = strstr(line, start)); line++)
			note_loss(volume, line + strlen(start));
	}
}

static bool is_allowed(const struct content *content, const struct block_history *block,
		       uint32_t index, bool is_server, const uint8_t *data)
{
	const uint32_t oldest = is_server ? block->accepted : block->durable;
	struct stamp stamp;

	memcpy(&stamp, data, sizeof(stamp));
	if (stamp.write == 0)
		return block->zeroed >= oldest && is_all_zero(data, BLOCK_BYTES);
	return stamp.block == index && stamp.write >= oldest && stamp.write <= block->attempted &&
	       memcmp(data + sizeof(stamp), noise_for(content, stamp),
		      BLOCK_BYTES - sizeof(stamp)) == 0;
}

static void note_unreadable(const struct content *content, const struct expected_volume *volume,
			    uint64_t offset, const char *reason, struct audit *audit)
{
	const uint64_t bit = BIT(volume - content->volumes);

	if (!audit->damaged)
		format_text(audit->loss, sizeof(audit->loss), "%s at %" PRIu64 " (%s)",
			    volume->name, offset, reason);
	audit->damaged |= bit;
	if (!volume->blocks[offset / BLOCK_BYTES].is_stated_lost)
		audit->unstated |= bit;
}

/* Returns false if the read fails. */
static bool audit_piece(const struct content *content, const struct expected_volume *volume,
			struct range piece, const struct content_source *source,
			struct audit *audit)
{
	static uint8_t data[READ_BYTES];

	if (source->read(source->context, piece.offset_bytes, data, piece.length_bytes) != 0)
		return false;
	for_each_block(index, piece) {
		const uint64_t offset = (uint64_t)index * BLOCK_BYTES;

		if (!audit->wrong[0] &&
		    !is_allowed(content, &volume->blocks[index], index, source->is_server,
				data + (offset - piece.offset_bytes)))
			format_text(audit->wrong, sizeof(audit->wrong), "%s at %" PRIu64,
				    volume->name, offset);
	}
	return true;
}

void content_audit(const struct content *content, const struct expected_volume *volume,
		   struct range range, const struct content_source *source, struct audit *audit)
{
	for (uint64_t at = range.offset_bytes; at < range_end(range); at += READ_BYTES) {
		const struct range piece = { at, MIN(READ_BYTES, range_end(range) - at) };

		if (audit_piece(content, volume, piece, source, audit))
			continue;
		for_each_block(index, piece) {
			const struct range block = { (uint64_t)index * BLOCK_BYTES, BLOCK_BYTES };

			if (!audit_piece(content, volume, block, source, audit))
				note_unreadable(content, volume, block.offset_bytes,
						env_error(source->env).message, audit);
		}
	}
}

void content_audit_absence(const struct content *content, const struct expected_volume *volume,
			   const char *reason, struct audit *audit)
{
	for_each_block(index, whole_of(volume))
		note_unreadable(content, volume, (uint64_t)index * BLOCK_BYTES, reason, audit);
}
