/*
 * The file of a disk image, as the inspectors of its format see it. They open nothing, and trust
 * no byte: all that they read comes through here, and is first checked against the file's length.
 */
#pragma once

#include "base/bytes.h"
#include "base/env.h"
#include "base/ranges.h"
#include "image/request.h"

#define SECTOR_BYTES UINT64_C(512)
/* No sum of a few such counts overflows, in bytes either. */
#define SECTORS_MAX BIT(51)
/* Of one file: enough for a VMDK of 64 TiB in extents of 2 GiB. */
#define NAMED_FILES_MAX 40000U

#define HAS_MAGIC(bytes, magic) (memcmp(bytes, magic, sizeof(magic) - 1) == 0)

struct container {
	struct env *env;
	const char *name;
	uint64_t size_bytes;
	/* Is asked only for what lies within the file. */
	int (*read)(const struct container *file, uint64_t offset, void *data, size_t length);
};

enum file_role {
	/* It has whatever the image has not. */
	ROLE_BACKING,
	/* It has the clusters of a qcow2. */
	ROLE_DATA,
	/* It has one stretch of a VMDK. */
	ROLE_EXTENT,
};

struct named_file {
	enum file_role role;
	/* IMAGE_AUTO if the image does not say. */
	enum image_format format;
	/* How much of a raw file is used, or the size of the disk in an extent. */
	uint64_t needed_bytes;
	char *name;
};

/* What an inspector found in a sound file. Zeroed, it is empty. */
struct inspection {
	uint64_t disk_bytes;
	struct named_file *named;
	size_t named_count;
	/* Parts of the disk that read as zeros, where qemu does not tell of them. */
	struct ranges holes;
	/* It is a piece of a disk that another file describes. */
	bool is_extent;
};

void inspection_free(struct inspection *found);
/* Adds a copy of the name, which ends at a NUL or after `length` bytes. */
int inspection_name(const struct container *file, struct inspection *found, struct named_file named,
		    size_t length);

static inline uint16_t load_u16(const uint8_t *from)
{
	return (uint16_t)(from[0] | from[1] << 8);
}

static inline uint32_t load_be32(const uint8_t *from)
{
	return __builtin_bswap32(load_u32(from));
}

static inline uint64_t load_be64(const uint8_t *from)
{
	return __builtin_bswap64(load_u64(from));
}

/* "NAME is damaged: ..." */
#define fail_damaged(file, ...) (container_set_damaged(file, __VA_ARGS__), (int)ERR_BAD_INPUT)
void container_set_damaged(const struct container *file, const char *format, ...) PRINTF_LIKE(2, 3);
#define fail_not_format(file, format) (container_set_not_format(file, format), (int)ERR_BAD_INPUT)
void container_set_not_format(const struct container *file, enum image_format format);
/* For a sound file that cannot be read: "NAME `what`". */
#define fail_unsupported(file, hint, what) \
	fail_hint((file)->env, ERR_BAD_INPUT, hint, "%s %s", (file)->name, what)
/* For one that holds only its differences from a parent, in a way that qemu does not follow. */
int fail_differencing(const struct container *file, const char *parent);

/* Fails unless the file has all of this. `what` is such as "its header". */
int container_has(const struct container *file, const char *what, uint64_t offset, uint64_t length);
/*
 * The same for a block of data, of which only `used_bytes` lie within the disk. A file may end
 * with those, but one that ends anywhere else in the block has been cut.
 */
int container_has_block(const struct container *file, uint64_t offset, uint64_t block_bytes,
			uint64_t used_bytes);
int container_read(const struct container *file, const char *what, uint64_t offset, void *data,
		   size_t length);
/* Reads the header, which must have `magic` at `magic_at`. */
int container_read_header(const struct container *file, enum image_format format, const char *magic,
			  size_t magic_at, uint8_t *header, size_t length);

struct container_table {
	const char *what;
	uint64_t offset;
	uint64_t count;
	size_t entry_bytes;
	int (*visit)(void *context, uint64_t index, const uint8_t *entry);
};

/* Visits each entry in order, in little memory. */
int container_walk(const struct container *file, struct container_table table, void *context);

/* Which units of a file are in use, so that one which is used twice is found. */
struct claims {
	const struct container *file;
	uint64_t unit_bytes;
	/* Of the units that are tracked: in a file of more than 2^29, only the first. */
	uint64_t count;
	uint8_t *bits;
};

int claims_init(struct claims *claims, const struct container *file, uint64_t unit_bytes);
void claims_free(struct claims *claims);
/* Takes the unit that holds this byte, and fails if it was taken. */
int claims_take(struct claims *claims, uint64_t offset);

/* Little- or big-endian UTF-16, up to a NUL, as UTF-8. */
void utf16_to_text(const uint8_t *from, size_t length, bool is_big_endian, char *text, size_t size);
