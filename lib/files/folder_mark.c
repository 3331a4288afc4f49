#include "files/folder_mark.h"

#include "base/bytes.h"

#define MARK_OFFSET 512U
#define MARK_BYTES 56U
/* That of s_uuid in the superblock. */
#define UUID_OFFSET (1024U + 104U)

static const char magic[16] = "mraid folder 1";

int folder_mark_read(struct medium *medium, struct folder_mark *mark, bool *is_marked)
{
	uint8_t head[UUID_OFFSET + sizeof(struct uuid)] = { 0 };
	struct decoder in = decoder_of(head + MARK_OFFSET, MARK_BYTES);
	const int err = medium_holds(medium, 0, sizeof(head))
				? medium_read(medium, 0, sizeof(head), head)
				: 0;
	const bool has_magic = !err && memcmp(head + MARK_OFFSET, magic, sizeof(magic)) == 0;

	get_padding(&in, sizeof(magic));
	get_bytes(&in, &mark->uuid, sizeof(mark->uuid));
	mark->family = get_u64(&in);
	mark->commit = get_u64(&in);
	mark->files = has_magic ? get_u64(&in) : 0;
	*is_marked = has_magic && memcmp(head + UUID_OFFSET, &mark->uuid, sizeof(mark->uuid)) == 0;
	return err;
}

int folder_mark_write(struct medium *medium, const struct folder_mark *mark)
{
	uint8_t bytes[MARK_BYTES];
	struct encoder out = encoder_of(bytes, sizeof(bytes));

	put_bytes(&out, magic, sizeof(magic));
	put_bytes(&out, &mark->uuid, sizeof(mark->uuid));
	put_u64(&out, mark->family);
	put_u64(&out, mark->commit);
	put_u64(&out, mark->files);
	return medium_write(medium, MARK_OFFSET, sizeof(bytes), bytes);
}

int volume_is_folder(struct pool *pool, const struct volume *volume, struct folder_mark *mark,
		     bool *is_folder)
{
	struct medium medium = { .pool = pool,
				 .volume = volume,
				 .place = { 0, volume->size_bytes } };
	const int err = folder_mark_read(&medium, mark, is_folder);

	medium_close(&medium);
	return err;
}
