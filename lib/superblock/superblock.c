#include "superblock/superblock.h"

#include <stdlib.h>

/* The most that each takes on disk. */
#define HEAD_BYTES_MAX (4 * KIB + 1 + FIXED_OBJECTS * (1 + OBJECT_ROOT_BYTES))
#define GONE_DRIVE_BYTES 34U
#define DRIVE_RECORD_BYTES_MAX (157U + DOMAIN_SIZE + RECORDED_LOCATION_SIZE)

_Static_assert(HEAD_BYTES_MAX + DRIVES_MAX * DRIVE_RECORD_BYTES_MAX +
			       (DRIVE_NAMES_MAX - DRIVES_MAX) * GONE_DRIVE_BYTES +
			       METADATA_EXTENTS_MAX * EXTENT_ENTRY_BYTES(COPIES_MAX) <=
		       SLOT_BYTES,
	       "a pool at all of its limits must still be able to commit");

bool geometry_is_valid(const struct geometry *geometry)
{
	return geometry->k >= 1 && geometry->k <= DATA_MAX && geometry->m >= 1 &&
	       geometry->m <= PARITY_MAX && is_power_of_two(geometry->chunk_bytes) &&
	       geometry->chunk_bytes >= CHUNK_BYTES_MIN &&
	       geometry->chunk_bytes <= CHUNK_BYTES_MAX && geometry->extent_bytes % MIB == 0 &&
	       geometry->extent_bytes >= EXTENT_BYTES_MIN &&
	       geometry->extent_bytes <= EXTENT_BYTES_MAX;
}

static void encode_drive(struct encoder *out, const struct drive_record *drive)
{
	put_bytes(out, &drive->uuid, sizeof(drive->uuid));
	put_u8(out, (uint8_t)drive->state);
	put_u8(out, drive->flags);
	put_u64(out, drive->size_bytes);
	put_u64(out, drive->location_hash);
	if (drive->state == DRIVE_GONE)
		return;
	put_u64(out, drive->missed_since);
	put_u64(out, drive->missed_until);
	put_u64(out, drive->synced_commit);
	put_u64(out, drive->synced_claim);
	put_u64(out, drive->wear.ios);
	put_u64(out, drive->wear.soft_errors);
	put_u64(out, drive->wear.hard_errors);
	put_u8(out, drive->failed_evaluations);
	for (unsigned i = 0; i < STALLS_REMEMBERED; i++)
		put_u32(out, drive->stall_times[i]);
	for (unsigned i = 0; i < SLOW_PLACES; i++)
		put_u64(out, drive->slow_places[i]);
	put_u16(out, drive->successor);
	put_text(out, drive->domain);
	put_text(out, drive->location);
}

static bool decode_drive(struct decoder *in, struct drive_record *drive)
{
	get_bytes(in, &drive->uuid, sizeof(drive->uuid));
	const unsigned state = get_u8(in);
	drive->state = (enum drive_state)state;
	drive->flags = get_u8(in);
	drive->size_bytes = get_u64(in);
	drive->location_hash = get_u64(in);
	drive->successor = NO_DRIVE;
	if (state >= DRIVE_STATE_COUNT || drive->size_bytes % BLOCK_BYTES != 0 ||
	    drive->size_bytes > DRIVE_BYTES_MAX)
		return false;
	if (state == DRIVE_GONE)
		return true;

	drive->missed_since = get_u64(in);
	drive->missed_until = get_u64(in);
	drive->synced_commit = get_u64(in);
	drive->synced_claim = get_u64(in);
	struct wear wear;
	wear.ios = get_u64(in);
	wear.soft_errors = get_u64(in);
	wear.hard_errors = get_u64(in);
	drive->wear = wear_sum(wear, (struct wear){ 0 });
	drive->failed_evaluations = get_u8(in);
	for (unsigned i = 0; i < STALLS_REMEMBERED; i++)
		drive->stall_times[i] = get_u32(in);
	for (unsigned i = 0; i < SLOW_PLACES; i++)
		drive->slow_places[i] = get_u64(in) % MAX(drive->size_bytes, 1);
	drive->successor = get_u16(in);
	get_text(in, drive->domain, sizeof(drive->domain));
	get_text(in, drive->location, sizeof(drive->location));
	return true;
}

static enum err decode_drives(struct decoder *in, const struct geometry *geometry,
			      struct superblock *superblock)
{
	const unsigned count = get_u16(in);
	uint64_t all_extents = 0;
	uint64_t extents = 0;
	unsigned present = 0;

	if (count < DRIVES_MIN || count > DRIVE_NAMES_MAX)
		return ERR_CORRUPT;
	superblock->drives = calloc(count, sizeof(struct drive_record));
	if (!superblock->drives)
		return ERR_NO_MEMORY;
	superblock->drive_count = count;
	for (unsigned i = 0; i < count; i++) {
		struct drive_record *drive = &superblock->drives[i];

		if (!decode_drive(in, drive) ||
		    (drive->successor != NO_DRIVE && drive->successor >= count))
			return ERR_CORRUPT;
		const uint64_t own = extents_in(geometry, drive->size_bytes);
		present += drive->state != DRIVE_GONE;
		extents += drive->state != DRIVE_GONE ? own : 0;
		if (own == 0 || own > DRIVE_EXTENTS_MAX || extents > DRIVE_EXTENTS_MAX)
			return ERR_CORRUPT;
		drive->extent_count = (uint32_t)own;
		drive->first_extent = all_extents;
		all_extents += own;
	}
	return present > DRIVES_MAX ? ERR_CORRUPT : ERR_NONE;
}

static enum err decode_metadata(struct decoder *in, const struct geometry *geometry,
				struct superblock *superblock)
{
	const size_t count = get_u16(in);

	if (count == 0 || count > METADATA_EXTENTS_MAX)
		return ERR_CORRUPT;
	superblock->metadata = calloc(count, sizeof(struct raid_extent *));
	if (!superblock->metadata)
		return ERR_NO_MEMORY;
	superblock->metadata_count = count;
	for (size_t i = 0; i < count; i++) {
		const enum err err = extent_decode(in, geometry, 0, &superblock->metadata[i]);

		if (err)
			return err;
		if (superblock->metadata[i]->kind != EXTENT_METADATA)
			return ERR_CORRUPT;
	}
	return ERR_NONE;
}

size_t superblock_slot_bytes(const struct superblock *superblock)
{
	const size_t bytes = HEAD_BYTES_MAX +
			     (size_t)superblock->drive_count * DRIVE_RECORD_BYTES_MAX +
			     superblock->metadata_count * EXTENT_ENTRY_BYTES(COPIES_MAX);

	return MIN(round_up(bytes, BLOCK_BYTES), SLOT_BYTES);
}

static void encode_fixed_roots(struct encoder *out, const struct head *head)
{
	for (uint8_t id = 1; id < FIXED_OBJECTS; id++) {
		if (head->roots.fixed_roots[id].entry_bytes != 0) {
			put_u8(out, id);
			object_root_encode(out, &head->roots.fixed_roots[id]);
		}
	}
	put_u8(out, 0);
}

/* They end the superblock, and a build that does not know them leaves them out. */
static bool decode_fixed_roots(struct decoder *in, struct head *head)
{
	for (uint8_t id; (id = get_u8(in)) != 0;)
		if (id >= FIXED_OBJECTS || !object_root_decode(in, &head->roots.fixed_roots[id]))
			return false;
	return !in->overrun;
}

void superblock_encode(struct encoder *out, const struct superblock *superblock)
{
	const struct head *head = &superblock->head;

	put_u64(out, head->features.ignorable);
	put_u64(out, head->features.read_only);
	put_u64(out, head->features.refusing);
	lineage_encode(out, &head->lineage);
	put_text(out, head->name);
	put_u64(out, head->created_ms);
	/* Here it is within the first block of the slot, which every commit writes whole. */
	if (head->features.refusing & FEATURE_ENCRYPTION)
		put_bytes(out, head->key_cover, sizeof(head->key_cover));
	object_root_encode(out, &head->roots.directory);
	object_root_encode(out, &head->roots.page_bitmap);
	put_u64(out, head->roots.next_object);
	put_u64(out, head->history_count);
	put_u64(out, head->scrub_cursor.object);
	put_u64(out, head->scrub_cursor.leaf);
	settings_encode(out, &head->settings);
	put_u16(out, (uint16_t)superblock->drive_count);
	for (unsigned i = 0; i < superblock->drive_count; i++)
		encode_drive(out, &superblock->drives[i]);
	put_u16(out, (uint16_t)superblock->metadata_count);
	for (size_t i = 0; i < superblock->metadata_count; i++)
		extent_encode(out, superblock->metadata[i]);
	if (head->features.refusing & FEATURE_SHAPES) {
		put_u8(out, head->layout.k);
		put_u8(out, head->layout.m);
	}
	if (head->roots.has_fixed_roots)
		encode_fixed_roots(out, head);
}

static struct features decode_features(struct decoder *in)
{
	struct features features;

	features.ignorable = get_u64(in);
	features.read_only = get_u64(in);
	features.refusing = get_u64(in);
	return features;
}

static bool decode_head(struct decoder *in, struct head *head)
{
	head->features = decode_features(in);
	if (!lineage_decode(in, &head->lineage))
		return false;
	get_text(in, head->name, sizeof(head->name));
	head->created_ms = get_u64(in);
	if (head->features.refusing & FEATURE_ENCRYPTION)
		get_bytes(in, head->key_cover, sizeof(head->key_cover));
	if (!object_root_decode(in, &head->roots.directory) ||
	    !object_root_decode(in, &head->roots.page_bitmap))
		return false;
	head->roots.next_object = get_u64(in);
	head->history_count = get_u64(in);
	head->scrub_cursor.object = get_u64(in);
	head->scrub_cursor.leaf = get_u64(in);
	return head->history_count <= INT64_MAX && settings_decode(in, &head->settings);
}

static bool decode_layout(struct decoder *in, const struct geometry *geometry, struct head *head)
{
	head->layout = geometry_layout(geometry);
	if (head->features.refusing & FEATURE_SHAPES) {
		head->layout.k = get_u8(in);
		head->layout.m = get_u8(in);
	}
	return shape_is_possible(
		geometry, (struct shape){ head->layout.k, head->layout.m, geometry->chunk_bytes });
}

enum err superblock_decode(const struct slot *slot, const struct geometry *geometry,
			   struct superblock *superblock)
{
	struct decoder in = decoder_of(slot->payload, slot->payload_bytes);

	*superblock = (struct superblock){ .head.rank = slot->rank };
	if (!geometry_is_valid(geometry) || !decode_head(&in, &superblock->head))
		return ERR_CORRUPT;
	enum err err = decode_drives(&in, geometry, superblock);
	if (!err)
		err = decode_metadata(&in, geometry, superblock);
	if (!err && !decode_layout(&in, geometry, &superblock->head))
		err = ERR_CORRUPT;
	if (err || in.overrun)
		return err ? err : ERR_CORRUPT;
	superblock->head.roots.has_fixed_roots = decode_fixed_roots(&in, &superblock->head);
	return ERR_NONE;
}

void superblock_free(struct superblock *superblock)
{
	for (size_t i = 0; i < superblock->metadata_count; i++)
		extent_destroy(superblock->metadata[i]);
	free(superblock->metadata);
	free(superblock->drives);
	*superblock = (struct superblock){ 0 };
}

struct features superblock_features(const struct slot *slot)
{
	struct decoder in = decoder_of(slot->payload, slot->payload_bytes);

	return decode_features(&in);
}

static struct lineage lineage_of(const struct slot *slot)
{
	struct decoder in = decoder_of(slot->payload, slot->payload_bytes);
	struct lineage lineage;

	decode_features(&in);
	return lineage_decode(&in, &lineage) ? lineage : (struct lineage){ .branch = UINT64_MAX };
}

struct branch_point superblock_position(const struct slot *slot)
{
	return (struct branch_point){ .branch = lineage_of(slot).branch, .rank = slot->rank };
}

struct relation superblock_relate(const struct head *head, const struct drive_record *record,
				  const struct slot *other)
{
	const struct lineage lineage = lineage_of(other);
	struct relation relation =
		lineage_relate(&head->lineage, head->rank, &lineage, other->rank);

	relation.is_presumed = relation.is_presumed && record &&
			       !lineage_ends_at(&lineage, other->rank, record->synced_claim,
						record->synced_commit);
	return relation;
}
