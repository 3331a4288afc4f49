/* The layout is that of docs/interop/qcow2.txt in QEMU's sources. */
#include <inttypes.h>
#include <stdlib.h>
#include <zlib.h>
#include <zstd.h>

#include "base/units.h"
#include "image/inspect.h"

#define V2_HEADER_BYTES 72U
#define V3_HEADER_BYTES 104U
#define NAME_BYTES_MAX 1023U
#define SNAPSHOT_BYTES_MIN 40U
#define SUBCLUSTERS 32U

#define IS_DIRTY BIT(0)
#define IS_CORRUPT BIT(1)
#define HAS_DATA_FILE BIT(2)
#define USES_ZSTD BIT(3)
#define HAS_SUBCLUSTERS BIT(4)

#define EXTENSION_BACKING_FORMAT 0xE2792ACAU
#define EXTENSION_DATA_FILE 0x44415441U
#define EXTENSION_BITMAPS 0x23852875U

#define ENTRY_OFFSET UINT64_C(0x00FFFFFFFFFFFE00)
#define ENTRY_IS_ZERO BIT(0)
#define ENTRY_IS_COMPRESSED BIT(62)
#define ENTRY_IS_UNSHARED BIT(63)

struct qcow2 {
	const struct container *file;
	struct inspection *found;
	/* The first cluster, with zeros for what the file lacks of it. */
	uint8_t *header;
	uint32_t header_bytes;
	unsigned cluster_bits;
	uint64_t cluster_bytes;
	uint64_t features;
	unsigned refcount_bits;
	enum image_format backing_format;
	/* Snapshots or bitmaps use clusters that the walk does not reach. */
	bool has_extras;

	/* Where in the disk the L2 table that is being walked begins. */
	uint64_t table_start;
	uint64_t data_file_bytes;
	struct claims used;
	/* Compressed clusters share their places. */
	struct claims shared;
	uint64_t counted_clusters;
	uint64_t leaked_clusters;
	uint8_t *refcounts;
};

static int read_header(struct qcow2 *image)
{
	const struct container *file = image->file;
	uint8_t start[V2_HEADER_BYTES];
	const int err =
		container_read_header(file, IMAGE_QCOW2, QCOW2_MAGIC, 0, start, sizeof(start));

	if (err)
		return err;
	if (load_be32(start + 4) != 2 && load_be32(start + 4) != 3)
		return fail_unsupported(file, "Convert it with `qemu-img convert`.",
					"is not of version 2 or 3 of qcow");
	image->cluster_bits = load_be32(start + 20);
	if (image->cluster_bits < 9 || image->cluster_bits > 21)
		return fail_damaged(file, "its clusters have an impossible size");
	image->cluster_bytes = BIT(image->cluster_bits);
	image->header = calloc(1, image->cluster_bytes);
	if (!image->header)
		return fail_memory(file->env);
	return container_read(file, "its header", 0, image->header,
			      MIN(image->cluster_bytes, file->size_bytes));
}

static int parse_header(struct qcow2 *image)
{
	const struct container *file = image->file;
	const uint8_t *header = image->header;
	const bool is_v3 = load_be32(header + 4) == 3;
	const int err = container_has(file, "its header", 0, is_v3 ? V3_HEADER_BYTES : 0);
	const uint32_t refcount_order = is_v3 ? load_be32(header + 96) : 4;

	if (err)
		return err;
	image->found->disk_bytes = load_be64(header + 24);
	image->has_extras = load_be32(header + 60) > 0;
	image->features = is_v3 ? load_be64(header + 72) : 0;
	image->header_bytes = is_v3 ? load_be32(header + 100) : V2_HEADER_BYTES;
	if (load_be32(header + 32) != 0)
		return fail_unsupported(
			file, "Serve it with qemu-nbd and its secret, and import the NBD URI.",
			"is encrypted");
	if (image->features & IS_CORRUPT)
		return fail_damaged(file, "QEMU has marked it as corrupt");
	if (image->features >= HAS_SUBCLUSTERS << 1)
		return fail_unsupported(file, "Convert it with `qemu-img convert`.",
					"uses a feature of qcow2 that mraid cannot check");
	if (refcount_order > 6 || (is_v3 && image->header_bytes < V3_HEADER_BYTES) ||
	    image->header_bytes > image->cluster_bytes ||
	    image->found->disk_bytes / SECTOR_BYTES >= SECTORS_MAX)
		return fail_damaged(file, "its header has impossible values");
	image->refcount_bits = 1U << refcount_order;
	return 0;
}

static int take_backing_format(struct qcow2 *image, const char *word, size_t length)
{
	char name[16] = "";

	memcpy(name, word, MIN(length, sizeof(name) - 1));
	image->backing_format = strcmp(name, "vpc") == 0 ? IMAGE_VHD : IMAGE_AUTO;
	for (enum image_format format = IMAGE_RAW; format <= IMAGE_VDI; format++)
		if (strcmp(name, image_format_words[format]) == 0)
			image->backing_format = format;
	if (image->backing_format != IMAGE_AUTO || length == 0)
		return 0;
	return fail_unsupported(image->file, "Convert it with `qemu-img convert`.",
				"has a backing file in a format that mraid does not read");
}

static int take_extension(struct qcow2 *image, uint32_t type, char *content, size_t length)
{
	image->has_extras |= type == EXTENSION_BITMAPS;
	if (type == EXTENSION_BACKING_FORMAT)
		return take_backing_format(image, content, length);
	if (type != EXTENSION_DATA_FILE || !(image->features & HAS_DATA_FILE))
		return 0;
	if (image->found->named_count > 0)
		return fail_damaged(image->file, "it names two data files");
	return inspection_name(image->file, image->found,
			       (struct named_file){ ROLE_DATA, IMAGE_RAW, 0, content }, length);
}

static int parse_extensions(struct qcow2 *image, uint64_t end)
{
	int err = 0;

	for (uint64_t at = image->header_bytes; !err && at + 8 <= end;) {
		const uint32_t type = load_be32(image->header + at);
		const uint32_t length = load_be32(image->header + at + 4);

		if (type == 0)
			break;
		if (length > end - at - 8)
			return fail_damaged(image->file, "an extension of its header is too long");
		err = take_extension(image, type, (char *)image->header + at + 8, length);
		at += 8 + round_up(length, 8);
	}
	if (!err && image->features & HAS_DATA_FILE && image->found->named_count == 0)
		return fail_damaged(image->file, "it needs a data file, and gives no name for it");
	return err;
}

static int parse_names(struct qcow2 *image)
{
	const uint64_t offset = load_be64(image->header + 8);
	const uint32_t length = offset ? load_be32(image->header + 16) : 0;

	if (offset > image->cluster_bytes ||
	    length > MIN(NAME_BYTES_MAX, image->cluster_bytes - offset))
		return fail_damaged(image->file, "the name of its backing file is out of place");
	const int err = parse_extensions(image, offset ? offset : image->cluster_bytes);

	if (err || length == 0)
		return err;
	return inspection_name(image->file, image->found,
			       (struct named_file){ ROLE_BACKING, image->backing_format, 0,
						    (char *)image->header + offset },
			       length);
}

static int claim_table(struct qcow2 *image, const char *what, uint64_t offset, uint64_t length)
{
	int err = length ? container_has(image->file, what, offset, length) : 0;

	if (!err && offset % image->cluster_bytes != 0)
		return fail_damaged(image->file, "%s is out of place", what);
	for (uint64_t at = 0; !err && at < length; at += image->cluster_bytes)
		err = claims_take(&image->used, offset + at);
	return err;
}

static int is_whole_deflate(struct env *env, uint8_t *data, size_t length, bool *is_whole)
{
	z_stream stream = { .next_in = data, .avail_in = (uInt)length };
	uint8_t output[4 * KIB];
	int result = inflateInit2(&stream, -MAX_WBITS);

	while (result == Z_OK) {
		stream.next_out = output;
		stream.avail_out = sizeof(output);
		result = inflate(&stream, Z_NO_FLUSH);
	}
	inflateEnd(&stream);
	*is_whole = result == Z_STREAM_END;
	return result == Z_MEM_ERROR ? fail_memory(env) : 0;
}

/* Lengths are in whole sectors, and the last of a file need not be. Its stream tells. */
static int is_whole_stream(const struct qcow2 *image, uint64_t offset, bool *is_whole)
{
	const size_t length = image->file->size_bytes - offset;
	SCOPED_FREE uint8_t *data = malloc(length);
	const int err = data ? container_read(image->file, "a cluster", offset, data, length)
			     : fail_memory(image->file->env);

	if (err)
		return err;
	if (!(image->features & USES_ZSTD))
		return is_whole_deflate(image->file->env, data, length, is_whole);
	*is_whole = !ZSTD_isError(ZSTD_findFrameCompressedSize(data, length));
	return 0;
}

static int check_compressed(struct qcow2 *image, uint64_t entry)
{
	const unsigned offset_bits = 62 - (image->cluster_bits - 8);
	const uint64_t offset = entry & LOW_BITS(offset_bits);
	const uint64_t sectors = ((entry & LOW_BITS(62)) >> offset_bits) + 1;
	const uint64_t end = round_down(offset, SECTOR_BYTES) + sectors * SECTOR_BYTES;
	const uint64_t size_bytes = image->file->size_bytes;
	bool is_whole = end <= size_bytes;
	int err = 0;

	if (!is_whole && offset < size_bytes && end - size_bytes < SECTOR_BYTES)
		err = is_whole_stream(image, offset, &is_whole);
	if (!err && !is_whole)
		return container_has(image->file, "a block of its data", offset, end - offset);
	for (uint64_t cluster = offset / image->cluster_bytes;
	     cluster < MIN(divide_up(end, image->cluster_bytes), image->shared.count); cluster++)
		bitmap_set(image->shared.bits, cluster);
	return err;
}

/* How much of a cluster the file must have. */
static uint64_t stored_bytes(const struct qcow2 *image, const uint8_t *entry)
{
	if (!(image->features & HAS_SUBCLUSTERS))
		return load_be64(entry) & ENTRY_IS_ZERO ? 0 : image->cluster_bytes;
	const uint32_t present = load_be32(entry + 12);

	return present ? (SUBCLUSTERS - (unsigned)__builtin_clz(present)) *
				 (image->cluster_bytes / SUBCLUSTERS)
		       : 0;
}

static int visit_cluster(void *context, uint64_t index, const uint8_t *bytes)
{
	struct qcow2 *image = context;
	const uint64_t entry = load_be64(bytes);
	const uint64_t offset = entry & ENTRY_OFFSET;
	const uint64_t start = image->table_start + index * image->cluster_bytes;
	const uint64_t disk_bytes = image->found->disk_bytes;
	const uint64_t stored = stored_bytes(image, bytes);
	const uint64_t used = MIN(stored, disk_bytes - MIN(start, disk_bytes));

	if (entry & ENTRY_IS_COMPRESSED)
		return check_compressed(image, entry);
	if (entry & ~(ENTRY_OFFSET | ENTRY_IS_ZERO | ENTRY_IS_UNSHARED) ||
	    offset % image->cluster_bytes != 0)
		return fail_damaged(image->file,
				    "the entry for byte %" PRIu64 " of the disk is garbled", start);
	if (image->features & HAS_DATA_FILE) {
		if (used > 0 && (offset || entry & ENTRY_IS_UNSHARED))
			image->data_file_bytes = MAX(image->data_file_bytes, offset + used);
		return 0;
	}
	const int err = offset && used ? container_has_block(image->file, offset, stored, used) : 0;

	return err || !offset ? err : claims_take(&image->used, offset);
}

static size_t l2_entry_bytes(const struct qcow2 *image)
{
	return image->features & HAS_SUBCLUSTERS ? 16 : 8;
}

/* How much of the disk one L2 table covers. */
static uint64_t l2_reach_bytes(const struct qcow2 *image)
{
	return image->cluster_bytes / l2_entry_bytes(image) * image->cluster_bytes;
}

static int visit_l2_table(void *context, uint64_t index, const uint8_t *bytes)
{
	struct qcow2 *image = context;
	const uint64_t entry = load_be64(bytes);
	const struct container_table table = { "an L2 table", entry & ENTRY_OFFSET,
					       image->cluster_bytes / l2_entry_bytes(image),
					       l2_entry_bytes(image), visit_cluster };

	if (entry & ~(ENTRY_OFFSET | ENTRY_IS_UNSHARED))
		return fail_damaged(image->file, "entry %" PRIu64 " of its L1 table is garbled",
				    index);
	if (table.offset == 0)
		return 0;
	const int err = claim_table(image, table.what, table.offset, image->cluster_bytes);

	image->table_start = index * l2_reach_bytes(image);
	return err ? err : container_walk(image->file, table, image);
}

static int walk_clusters(struct qcow2 *image)
{
	const struct container_table table = { "its L1 table", load_be64(image->header + 40),
					       load_be32(image->header + 36), 8, visit_l2_table };

	if (table.count > 4 * MIB ||
	    table.count < divide_up(image->found->disk_bytes, l2_reach_bytes(image)))
		return fail_damaged(image->file, "its L1 table does not suit the size of the disk");
	const int err = claim_table(image, table.what, table.offset, table.count * 8);

	return err ? err : container_walk(image->file, table, image);
}

static int claim_refcount_block(void *context, uint64_t index, const uint8_t *bytes)
{
	struct qcow2 *image = context;
	const uint64_t offset = load_be64(bytes);

	(void)index;
	return offset ? claim_table(image, "a block of reference counts", offset,
				    image->cluster_bytes)
		      : 0;
}

static bool is_counted(const struct qcow2 *image, uint64_t index)
{
	const unsigned bits = image->refcount_bits;
	const uint8_t *at = image->refcounts + index * bits / 8;

	return bits < 8 ? (*at >> (index * bits % 8) & LOW_BITS(bits)) != 0
			: !is_all_zero(at, bits / 8);
}

static int compare_refcounts(void *context, uint64_t index, const uint8_t *bytes)
{
	struct qcow2 *image = context;
	const uint64_t per_block = image->cluster_bytes * 8 / image->refcount_bits;
	const uint64_t offset = load_be64(bytes);

	if (offset == 0 || index >= divide_up(image->used.count, per_block))
		return 0;
	const uint64_t first = index * per_block;
	const int err = container_read(image->file, "a block of reference counts", offset,
				       image->refcounts, image->cluster_bytes);

	for (uint64_t i = 0; !err && i < MIN(per_block, image->used.count - first); i++) {
		if (!is_counted(image, i))
			continue;
		if (bitmap_test(image->used.bits, first + i))
			image->counted_clusters++;
		else if (!bitmap_test(image->shared.bits, first + i))
			image->leaked_clusters++;
	}
	return err;
}

static int judge_refcounts(const struct qcow2 *image)
{
	uint64_t used_clusters = 0;

	for (uint64_t i = 0; i <= image->used.count / 8; i++)
		used_clusters += count_bits(image->used.bits[i]);
	if (image->counted_clusters < used_clusters)
		return fail_damaged(
			image->file, "its tables use %s that it counts as free",
			size_text((used_clusters - image->counted_clusters) * image->cluster_bytes)
				.text);
	if (image->leaked_clusters > 0 && !image->has_extras)
		env_warn(image->file->env,
			 "%s has %s that no table leads to; that is harmless if QEMU was once "
			 "killed, but otherwise a table has been wiped",
			 image->file->name,
			 size_text(image->leaked_clusters * image->cluster_bytes).text);
	return 0;
}

/* They are the format's only redundancy: an entry that has been garbled leads to a free cluster. */
static int check_refcounts(struct qcow2 *image)
{
	struct container_table table = { "its table of reference counts",
					 load_be64(image->header + 48),
					 load_be32(image->header + 56) * image->cluster_bytes / 8,
					 8, claim_refcount_block };
	int err = claim_table(image, table.what, table.offset, table.count * 8);

	if (!err)
		err = container_walk(image->file, table, image);
	/* With lazy counts, those of a file that was not closed are behind its tables. */
	if (err || image->features & IS_DIRTY)
		return err;
	image->refcounts = malloc(image->cluster_bytes);
	table.visit = compare_refcounts;
	err = image->refcounts ? container_walk(image->file, table, image)
			       : fail_memory(image->file->env);
	return err ? err : judge_refcounts(image);
}

static int check_tables(struct qcow2 *image)
{
	const uint64_t snapshots = load_be32(image->header + 60);
	int err = claims_init(&image->used, image->file, image->cluster_bytes);

	if (!err)
		err = claims_init(&image->shared, image->file, image->cluster_bytes);
	if (!err)
		err = claims_take(&image->used, 0);
	if (!err && snapshots > 0)
		err = claim_table(image, "its list of snapshots", load_be64(image->header + 64),
				  snapshots * SNAPSHOT_BYTES_MIN);
	if (!err)
		err = walk_clusters(image);
	if (!err)
		err = check_refcounts(image);
	if (!err && snapshots > 0)
		env_warn(image->file->env,
			 "%s has %" PRIu64 " snapshot%s of its own; only its present state is read",
			 image->file->name, snapshots, plural(snapshots));
	return err;
}

int qcow2_inspect(const struct container *file, struct inspection *found)
{
	struct qcow2 image = { .file = file, .found = found };
	int err = read_header(&image);

	if (!err)
		err = parse_header(&image);
	if (!err)
		err = parse_names(&image);
	if (!err)
		err = check_tables(&image);
	if (!err && image.features & HAS_DATA_FILE)
		found->named[0].needed_bytes = image.data_file_bytes;
	claims_free(&image.used);
	claims_free(&image.shared);
	free(image.refcounts);
	free(image.header);
	return err;
}
