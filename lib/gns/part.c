#include "gns/part.h"

#include <stdlib.h>

#include "base/text.h"

#define PARTNER_BYTES 18U
#define REQUIRED_ATTRIBUTES                                                             \
	(BIT(ATTRIBUTE_GENERATION) | BIT(ATTRIBUTE_CREATED) | BIT(ATTRIBUTE_MODIFIED) | \
	 BIT(ATTRIBUTE_MEMBERS) | BIT(ATTRIBUTE_LINKAGE))

bool attribute_next(struct decoder *in, struct attribute *attribute)
{
	const size_t left = in->size - in->at;

	if (is_all_zero(in->data + in->at, MIN(left, ATTRIBUTE_HEADER_BYTES)))
		return false;
	attribute->flags = get_u16(in);
	attribute->type = get_u16(in);
	attribute->qualifier = get_u32(in);
	attribute->length = get_u32(in);
	if (attribute->type == ATTRIBUTE_END || attribute->length > in->size - in->at)
		in->overrun = true;
	if (in->overrun)
		return false;
	attribute->data = in->data + in->at;
	in->at += attribute->length;
	return true;
}

void attribute_encode(struct encoder *out, const struct attribute *attribute)
{
	put_u16(out, attribute->flags);
	put_u16(out, attribute->type);
	put_u32(out, attribute->qualifier);
	put_u32(out, attribute->length);
	if (attribute->data)
		put_bytes(out, attribute->data, attribute->length);
}

bool attribute_is_known(const struct attribute *attribute)
{
	return attribute->type < ATTRIBUTE_TYPE_COUNT &&
	       (attribute->qualifier == 0 || attribute->type == ATTRIBUTE_KEY);
}

const char *attribute_name(const struct attribute *attribute)
{
#define X(type, name) name,
	static const char *const names[] = { ATTRIBUTE_TYPES(X) };
#undef X

	return attribute_is_known(attribute) ? names[attribute->type] : "unknown";
}

bool group_key_is_valid(const char *key)
{
	return key[0] && strlen(key) <= GROUP_KEY_BYTES_MAX && text_is_printable(key);
}

bool group_value_is_valid(const char *value)
{
	return strlen(value) <= GROUP_VALUE_BYTES_MAX && text_is_printable(value);
}

size_t pool_refs_index(const struct pool_refs *refs, const struct uuid *uuid)
{
	size_t index = 0;

	while (index < refs->count && !uuid_equal(&refs->items[index].uuid, uuid))
		index++;
	return index;
}

int pool_refs_add(struct env *env, struct pool_refs *refs, const struct uuid *uuid,
		  const char *name)
{
	size_t at = refs->count;

	if (pool_refs_has(refs, uuid))
		return 0;
	if (!vector_make_room(&refs->items, refs->count, sizeof(*refs->items)))
		return fail_memory(env);
	for (; at > 0 && uuid_order(&refs->items[at - 1].uuid, uuid) > 0; at--)
		refs->items[at] = refs->items[at - 1];
	refs->items[at].uuid = *uuid;
	copy_text(refs->items[at].name, POOL_NAME_SIZE, name);
	refs->count++;
	return 0;
}

int pool_refs_merge(struct env *env, struct pool_refs *refs, const struct pool_refs *more)
{
	int err = 0;

	for (size_t i = 0; !err && i < more->count; i++)
		err = pool_refs_add(env, refs, &more->items[i].uuid, more->items[i].name);
	return err;
}

bool pool_refs_equal(const struct pool_refs *a, const struct pool_refs *b)
{
	for (size_t i = 0; i < MIN(a->count, b->count); i++)
		if (!uuid_equal(&a->items[i].uuid, &b->items[i].uuid))
			return false;
	return a->count == b->count;
}

static int by_value(const void *a, const void *b)
{
	return compare_u64(*(const uint64_t *)a, *(const uint64_t *)b);
}

/* Sorts the values, and tells whether any is there twice. */
static bool sort_and_find_repeat(uint64_t *values, size_t count)
{
	if (count > 1)
		qsort(values, count, sizeof(*values), by_value);
	for (size_t i = 1; i < count; i++)
		if (values[i] == values[i - 1])
			return true;
	return false;
}

bool part_has_member(const struct part *part, uint64_t family)
{
	for (size_t i = 0; i < part->member_count; i++)
		if (part->members[i] == family)
			return true;
	return false;
}

bool records_are_same(const struct record *a, const struct record *b)
{
	return strcmp(a->entry.name, b->entry.name) == 0 && a->length == b->length &&
	       memcmp(a->bytes, b->bytes, a->length) == 0;
}

static enum err decode_members(struct decoder *in, struct part *part)
{
	const size_t count = in->size / sizeof(uint64_t);
	SCOPED_FREE uint64_t *sorted = calloc(count + 1, sizeof(*sorted));

	part->members = calloc(count + 1, sizeof(*part->members));
	if (!sorted || !part->members)
		return ERR_NO_MEMORY;
	for (size_t i = 0; i < count; i++)
		sorted[i] = part->members[i] = get_u64(in);
	part->member_count = count;
	return sort_and_find_repeat(sorted, count) ? ERR_CORRUPT : ERR_NONE;
}

static enum err decode_pools(struct decoder *in, struct pool_refs *refs)
{
	while (in->at < in->size && !in->overrun) {
		if (!vector_make_room(&refs->items, refs->count, sizeof(*refs->items)))
			return ERR_NO_MEMORY;
		struct pool_ref *ref = &refs->items[refs->count++];

		get_bytes(in, &ref->uuid, sizeof(ref->uuid));
		get_text(in, ref->name, sizeof(ref->name));
		if (refs->count > 1 && uuid_order(&ref[-1].uuid, &ref->uuid) >= 0)
			return ERR_CORRUPT;
	}
	return refs->count > 0 ? ERR_NONE : ERR_CORRUPT;
}

static enum err decode_partners(struct decoder *in, struct part *part)
{
	const size_t count = in->size / PARTNER_BYTES;

	part->partners = calloc(count + 1, sizeof(*part->partners));
	if (!part->partners)
		return ERR_NO_MEMORY;
	for (size_t i = 0; i < count; i++) {
		part->partners[i].member = get_u64(in);
		part->partners[i].remote = get_u64(in);
		part->partners[i].pool = get_u16(in);
	}
	part->partner_count = count;
	return ERR_NONE;
}

static const char *get_string(struct decoder *in)
{
	const char *text = (const char *)in->data + in->at;

	if (!memchr(text, '\0', in->size - in->at))
		return NULL;
	in->at += strlen(text) + 1;
	return text;
}

static enum err decode_key(struct decoder *in, struct part *part)
{
	const char *key = get_string(in);
	const char *value = get_string(in);

	if (!key || !value || !group_key_is_valid(key) || !group_value_is_valid(value))
		return ERR_CORRUPT;
	if (part->key_count > 0 && strcmp(part->keys[part->key_count - 1].key, key) >= 0)
		return ERR_CORRUPT;
	if (!vector_make_room(&part->keys, part->key_count, sizeof(*part->keys)))
		return ERR_NO_MEMORY;
	part->keys[part->key_count++] = (struct group_key){ key, value };
	return ERR_NONE;
}

static enum err decode_value(struct decoder *in, enum attribute_type type, struct part *part)
{
	switch (type) {
	case ATTRIBUTE_GENERATION:
		part->generation = get_u64(in);
		return part->generation ? ERR_NONE : ERR_CORRUPT;
	case ATTRIBUTE_CREATED:
		part->created_ms = get_u64(in);
		return ERR_NONE;
	case ATTRIBUTE_MODIFIED:
		part->modified_ms = get_u64(in);
		part->revision = get_u64(in);
		return ERR_NONE;
	case ATTRIBUTE_MEMBERS:
		return decode_members(in, part);
	case ATTRIBUTE_LINKAGE:
		return decode_pools(in, &part->linkage);
	case ATTRIBUTE_PARTNERS:
		return decode_partners(in, part);
	case ATTRIBUTE_REMOTE_POOLS:
		return decode_pools(in, &part->remote_pools);
	case ATTRIBUTE_KEY:
		return decode_key(in, part);
	default:
		/* A mark says all by being there. */
		return ERR_NONE;
	}
}

static enum err decode_attribute(const struct attribute *attribute, struct part *part,
				 uint64_t *seen)
{
	struct decoder in = decoder_of(attribute->data, attribute->length);

	if (!attribute_is_known(attribute)) {
		if (!vector_make_room(&part->unknown, part->unknown_count, sizeof(*attribute)))
			return ERR_NO_MEMORY;
		part->unknown[part->unknown_count++] = *attribute;
		return ERR_NONE;
	}
	*seen |= BIT(attribute->type);
	const enum err err = decode_value(&in, (enum attribute_type)attribute->type, part);
	return !err && (in.overrun || in.at != in.size) ? ERR_CORRUPT : err;
}

/* Checks how the attributes are strung together, and drops the padding after them. */
static enum err trim_record(struct record *record, const char **fault)
{
	struct decoder in = decoder_of(record->bytes, record->length);
	SCOPED_FREE uint64_t *ids = NULL;
	struct attribute attribute;
	size_t count = 0;

	while (attribute_next(&in, &attribute)) {
		if (!vector_make_room(&ids, count, sizeof(*ids)))
			return ERR_NO_MEMORY;
		ids[count++] = (uint64_t)attribute.type << 32 | attribute.qualifier;
	}
	if (in.overrun)
		*fault = "an attribute has no type, or runs past its last block";
	else if (!is_all_zero(in.data + in.at, in.size - in.at))
		*fault = "there are bytes after its last attribute";
	else if (in.size - in.at >= BLOCK_PAYLOAD_BYTES)
		*fault = "its last block is empty";
	else if (count == 0 || ids[0] != (uint64_t)ATTRIBUTE_GENERATION << 32)
		*fault = "it does not start with its generation";
	else if (sort_and_find_repeat(ids, count))
		*fault = "two attributes have the same type and qualifier";
	record->length = in.at;
	return *fault ? ERR_CORRUPT : ERR_NONE;
}

static enum block_type type_of(const struct part *part)
{
	return part->linkage.count > 1 ? BLOCK_MULTI : BLOCK_SINGLE;
}

static const char *find_contradiction(const struct part *part, uint64_t seen)
{
	const struct entry *entry = &part->record.entry;

	if (!group_name_is_valid(part->name))
		return "that cannot be the name of a group";
	if ((seen & REQUIRED_ATTRIBUTES) != REQUIRED_ATTRIBUTES)
		return "it lacks its times, members or linkage";
	if (entry->type != type_of(part))
		return "its type does not fit the number of pools in its linkage";
	if (((entry->flags & ENTRY_READ_ONLY) != 0) != part->read_only)
		return "its directory entry and its attributes differ on read-only";
	for (size_t i = 0; i < part->partner_count; i++)
		if (part->partners[i].pool >= part->remote_pools.count)
			return "a remote partner is in none of its remote pools";
	return NULL;
}

enum err part_decode(const struct record *record, struct part *part, const char **fault)
{
	struct attribute attribute;
	uint64_t seen = 0;

	*fault = NULL;
	*part = (struct part){ .record = *record };
	memcpy(part->name, record->entry.name, sizeof(part->name));
	enum err err = trim_record(&part->record, fault);
	struct decoder in = decoder_of(part->record.bytes, part->record.length);

	while (!err && attribute_next(&in, &attribute))
		err = decode_attribute(&attribute, part, &seen);
	if (err && !*fault)
		*fault = "an attribute has an impossible value";
	if (err)
		return err;
	part->has_mirror = seen & BIT(ATTRIBUTE_HAS_MIRROR);
	part->is_mirror = seen & BIT(ATTRIBUTE_IS_MIRROR);
	part->read_only = seen & BIT(ATTRIBUTE_READ_ONLY);
	part->mirroring_off = seen & BIT(ATTRIBUTE_MIRRORING_OFF);
	*fault = find_contradiction(part, seen);
	return *fault ? ERR_CORRUPT : ERR_NONE;
}

void part_free(struct part *part)
{
	free(part->record.bytes);
	free(part->linkage.items);
	free(part->keys);
	free(part->members);
	free(part->partners);
	free(part->remote_pools.items);
	free(part->unknown);
	*part = (struct part){ 0 };
}

static void put_header(struct encoder *out, enum attribute_type type, uint16_t flags, size_t length)
{
	attribute_encode(out, &(struct attribute){ .flags = flags,
						   .type = (uint16_t)type,
						   .length = (uint32_t)length });
}

static size_t pools_bytes(const struct pool_refs *refs)
{
	size_t bytes = 0;

	for (size_t i = 0; i < refs->count; i++)
		bytes += sizeof(struct uuid) + 1 + strlen(refs->items[i].name);
	return bytes;
}

static void put_pools(struct encoder *out, enum attribute_type type, uint16_t flags,
		      const struct pool_refs *refs)
{
	if (refs->count > 0)
		put_header(out, type, flags, pools_bytes(refs));
	for (size_t i = 0; i < refs->count; i++) {
		put_bytes(out, &refs->items[i].uuid, sizeof(struct uuid));
		put_text(out, refs->items[i].name);
	}
}

static void put_pairing(struct encoder *out, const struct part *part)
{
	if (part->partner_count > 0)
		put_header(out, ATTRIBUTE_PARTNERS, ATTRIBUTE_LOCAL,
			   part->partner_count * PARTNER_BYTES);
	for (size_t i = 0; i < part->partner_count; i++) {
		put_u64(out, part->partners[i].member);
		put_u64(out, part->partners[i].remote);
		put_u16(out, part->partners[i].pool);
	}
	put_pools(out, ATTRIBUTE_REMOTE_POOLS, ATTRIBUTE_LOCAL, &part->remote_pools);
	if (part->has_mirror)
		put_header(out, ATTRIBUTE_HAS_MIRROR, ATTRIBUTE_LOCAL, 0);
}

static size_t key_bytes(const struct group_key *key)
{
	return strlen(key->key) + 1 + strlen(key->value) + 1;
}

static void put_choices(struct encoder *out, const struct part *part)
{
	if (part->is_mirror)
		put_header(out, ATTRIBUTE_IS_MIRROR, 0, 0);
	if (part->read_only)
		put_header(out, ATTRIBUTE_READ_ONLY, 0, 0);
	for (size_t i = 0; i < part->key_count; i++) {
		const struct group_key *key = &part->keys[i];

		attribute_encode(out, &(struct attribute){ .type = ATTRIBUTE_KEY,
							   .qualifier = (uint32_t)i,
							   .length = (uint32_t)key_bytes(key) });
		put_bytes(out, key->key, strlen(key->key) + 1);
		put_bytes(out, key->value, strlen(key->value) + 1);
	}
	if (part->mirroring_off)
		put_header(out, ATTRIBUTE_MIRRORING_OFF, 0, 0);
}

static void put_attributes(struct encoder *out, const struct part *part)
{
	put_header(out, ATTRIBUTE_GENERATION, 0, sizeof(uint64_t));
	put_u64(out, part->generation);
	put_header(out, ATTRIBUTE_CREATED, 0, sizeof(uint64_t));
	put_u64(out, part->created_ms);
	put_header(out, ATTRIBUTE_MODIFIED, 0, 2 * sizeof(uint64_t));
	put_u64(out, part->modified_ms);
	put_u64(out, part->revision);
	put_header(out, ATTRIBUTE_MEMBERS, ATTRIBUTE_LOCAL, part->member_count * sizeof(uint64_t));
	for (size_t i = 0; i < part->member_count; i++)
		put_u64(out, part->members[i]);
	put_pools(out, ATTRIBUTE_LINKAGE, 0, &part->linkage);
	put_pairing(out, part);
	put_choices(out, part);
	for (size_t i = 0; i < part->unknown_count; i++)
		attribute_encode(out, &part->unknown[i]);
}

static size_t most_bytes(const struct part *part)
{
	size_t bytes = ATTRIBUTE_TYPE_COUNT * (ATTRIBUTE_HEADER_BYTES + sizeof(uint64_t)) +
		       part->member_count * sizeof(uint64_t) + part->partner_count * PARTNER_BYTES +
		       pools_bytes(&part->linkage) + pools_bytes(&part->remote_pools);

	for (size_t i = 0; i < part->key_count; i++)
		bytes += ATTRIBUTE_HEADER_BYTES + key_bytes(&part->keys[i]);
	for (size_t i = 0; i < part->unknown_count; i++)
		bytes += ATTRIBUTE_HEADER_BYTES + part->unknown[i].length;
	return bytes;
}

int part_encode(struct env *env, const struct part *part, struct record *record)
{
	const size_t size = most_bytes(part);

	*record = (struct record){ .entry = { .type = type_of(part),
					      .flags = part->read_only ? ENTRY_READ_ONLY : 0,
					      .generation = part->generation },
				   .bytes = malloc(size) };
	if (!record->bytes)
		return fail_memory(env);
	struct encoder out = encoder_of(record->bytes, size);

	copy_text(record->entry.name, GROUP_NAME_SIZE, part->name);
	put_attributes(&out, part);
	record->length = out.at;
	return 0;
}
