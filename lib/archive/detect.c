#include "archive/detect.h"

#include <stdlib.h>
#include <string.h>

struct peeked {
	struct source source;
	struct source *inner;
	uint8_t head[PEEK_BYTES];
	size_t length;
	size_t at;
};

const char *packing_name(enum packing packing)
{
	static const char *const names[] = {
		[PACKING_NONE] = "plain", [PACKING_GZIP] = "gzip",   [PACKING_XZ] = "xz",
		[PACKING_ZSTD] = "zstd",  [PACKING_BZIP2] = "bzip2", [PACKING_ZIP] = "zip",
	};

	return names[packing];
}

#define HAS(bytes, magic) (memcmp(bytes, magic, sizeof(magic) - 1) == 0)

enum packing packing_of(const uint8_t head[PEEK_BYTES])
{
	if (HAS(head, "\x1f\x8b\x08"))
		return PACKING_GZIP;
	if (HAS(head, "\xfd\x37zXZ\0"))
		return PACKING_XZ;
	/* pzstd begins with a skippable frame. */
	if (HAS(head, "\x28\xb5\x2f\xfd") || (head[0] >> 4 == 5 && HAS(head + 1, "\x2a\x4d\x18")))
		return PACKING_ZSTD;
	/* A block, or the end of an empty stream, follows the level. */
	if (HAS(head, "BZh") && (HAS(head + 4, "1AY&SY") || HAS(head + 4, "\x17rE8P\x90")))
		return PACKING_BZIP2;
	return HAS(head, "PK\3\4") || HAS(head, "PK\5\6") ? PACKING_ZIP : PACKING_NONE;
}

static int read_inner(struct peeked *peeked, void *data, size_t length, size_t *got)
{
	struct source *inner = peeked->inner;
	const int err = inner->read(inner, data, length, got);

	if (!err && *got == 0 && inner->gaps.count > 0) {
		ranges_free(&peeked->source.gaps);
		peeked->source.gaps = inner->gaps;
		inner->gaps = (struct ranges){ 0 };
	}
	return err;
}

static int peeked_read(struct source *source, void *data, size_t length, size_t *got)
{
	struct peeked *peeked = CONTAINER_OF(source, struct peeked, source);

	/* A terminal tells of its end only once. */
	if (peeked->at == PEEK_BYTES)
		return read_inner(peeked, data, length, got);
	*got = MIN(length, peeked->length - peeked->at);
	memcpy(data, peeked->head + peeked->at, *got);
	peeked->at += *got;
	return 0;
}

static int peeked_skip_hole(struct source *source, uint64_t *length)
{
	struct peeked *peeked = CONTAINER_OF(source, struct peeked, source);

	*length = 0;
	return peeked->at == PEEK_BYTES ? peeked->inner->skip_hole(peeked->inner, length) : 0;
}

static void peeked_pass_to(struct source *source, uint64_t offset)
{
	struct peeked *peeked = CONTAINER_OF(source, struct peeked, source);

	peeked->at = PEEK_BYTES;
	peeked->inner->pass_to(peeked->inner, offset);
}

static void peeked_close(struct source *source)
{
	struct peeked *peeked = CONTAINER_OF(source, struct peeked, source);

	source_close(peeked->inner);
	free(peeked);
}

int source_peek(struct env *env, struct source **source, const uint8_t **head)
{
	struct source *inner = *source;
	struct peeked *peeked = malloc(sizeof(*peeked));

	if (!peeked)
		return fail_memory(env);
	*peeked = (struct peeked){
		.source = { .read = peeked_read,
			    .skip_hole = inner->skip_hole ? peeked_skip_hole : NULL,
			    .close = peeked_close,
			    .size_bytes = inner->size_bytes,
			    .is_piped = inner->is_piped,
			    .supply = inner->supply,
			    .pass_to = inner->supply ? peeked_pass_to : NULL },
		.inner = inner,
	};
	*source = &peeked->source;
	for (size_t got = 1; got > 0 && peeked->length < PEEK_BYTES; peeked->length += got) {
		const int err = read_inner(peeked, peeked->head + peeked->length,
					   PEEK_BYTES - peeked->length, &got);

		if (err)
			return err;
	}
	*head = peeked->head;
	return 0;
}

int source_detect_packing(struct env *env, struct source **source, enum packing *packing)
{
	const uint8_t *head;
	const int err = source_peek(env, source, &head);

	if (!err)
		*packing = packing_of(head);
	return err;
}
