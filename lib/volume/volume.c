#include "volume/volume.h"

#include <inttypes.h>
#include <stdlib.h>

#include "base/checksum.h"
#include "base/text.h"
#include "paged/paged.h"

#define VOLUME_ENTRY_BYTES 512U
#define NAME_OFFSET 64U
/* Past the longest name. */
#define TREE_OFFSET 320U
#define KEY_OFFSET 376U
#define GAPS_OFFSET 384U
#define NAME_BUCKETS 4096U

static const struct paged volume_entries = { OBJECT_VOLUMES, VOLUME_ENTRY_BYTES };

struct volume_table {
	bool loaded;
	/* Why some entries could not be read, if so. */
	struct error damage;
	/* No id at or above this has ever been used. */
	uint32_t id_limit;
	uint16_t in_lss[LSS_COUNT];
	struct volume *by_name[NAME_BUCKETS];
	/* By LSS, and then by place in it. NULL for an LSS that has never been used. */
	struct volume **by_id[LSS_COUNT];
	/* Those whose ids have gone to others, to which a job may still point. */
	struct volume *former;
};

/* NULL unless the volume exists. */
static struct volume *find_by_id(const struct volume_table *table, uint32_t id)
{
	struct volume *const *lss = table->by_id[id / VOLUMES_PER_LSS];
	struct volume *volume = lss ? lss[id % VOLUMES_PER_LSS] : NULL;

	return volume && volume->exists ? volume : NULL;
}

static struct volume **bucket_of(struct volume_table *table, const char *name)
{
	return &table->by_name[checksum(name, strlen(name)) % NAME_BUCKETS];
}

static struct volume *find_by_name(struct volume_table *table, const char *name)
{
	struct volume *volume = *bucket_of(table, name);

	while (volume && strcmp(volume->name, name) != 0)
		volume = volume->next_by_name;
	return volume;
}

static void link_volume(struct volume_table *table, struct volume *volume)
{
	struct volume **bucket = bucket_of(table, volume->name);

	volume->exists = true;
	volume->next_by_name = *bucket;
	*bucket = volume;
	table->in_lss[volume_lss(volume)]++;
}

static void unlink_volume(struct volume_table *table, struct volume *volume)
{
	struct volume **link = bucket_of(table, volume->name);

	while (*link != volume)
		link = &(*link)->next_by_name;
	*link = volume->next_by_name;
	volume->exists = false;
	table->in_lss[volume_lss(volume)]--;
}

struct volume *volume_obtain(struct volume **formers, uint64_t family)
{
	for (struct volume **link = formers; *link; link = &(*link)->next_by_name) {
		struct volume *former = *link;

		if (former->family == family) {
			*link = former->next_by_name;
			return former;
		}
	}
	return malloc(sizeof(struct volume));
}

static int place(struct pool *pool, const struct volume *fields, struct volume **volume)
{
	struct volume_table *table = pool->volumes;
	struct volume ***lss = &table->by_id[volume_lss(fields)];

	if (!*lss)
		*lss = calloc(VOLUMES_PER_LSS, sizeof(struct volume *));
	if (!*lss)
		return fail_memory(pool->env);
	struct volume **slot = &(*lss)[fields->id % VOLUMES_PER_LSS];

	if (!*slot || (*slot)->family != fields->family) {
		struct volume *own = volume_obtain(&table->former, fields->family);

		if (!own)
			return fail_memory(pool->env);
		if (*slot) {
			(*slot)->next_by_name = table->former;
			table->former = *slot;
		}
		*slot = own;
	}
	**slot = *fields;
	link_volume(table, *slot);
	table->id_limit = MAX(table->id_limit, fields->id + 1);
	*volume = *slot;
	return 0;
}

static bool is_valid_name(const char *name)
{
	return name[0] && strlen(name) < VOLUME_NAME_SIZE && !strchr(name, '/') &&
	       text_is_printable(name);
}

static void decode_tree(const uint8_t *entry, struct volume *volume)
{
	struct decoder in = decoder_of(entry + TREE_OFFSET, VOLUME_ENTRY_BYTES - TREE_OFFSET);
	const uint64_t tree = get_u64(&in);

	volume->is_shared = tree != 0;
	volume->tree = tree ? tree : volume->family;
	volume->base_map = get_u64(&in);
	for (unsigned period = 0; period < PERIOD_COUNT; period++)
		volume->retention.keep[period] = get_u32(&in);
	volume->origin = get_u64(&in);
	volume->origin_commit = get_u64(&in);
	volume->mirrors_snapshots = get_u8(&in) != 0;
}

static void encode_tree(uint8_t *entry, const struct volume *volume)
{
	struct encoder out = encoder_of(entry + TREE_OFFSET, VOLUME_ENTRY_BYTES - TREE_OFFSET);

	put_u64(&out, volume->is_shared ? volume->tree : 0);
	put_u64(&out, volume->base_map);
	for (unsigned period = 0; period < PERIOD_COUNT; period++)
		put_u32(&out, volume->retention.keep[period]);
	put_u64(&out, volume->origin);
	put_u64(&out, volume->origin_commit);
	put_u8(&out, volume->mirrors_snapshots);
}

static bool decode(const struct store *store, const uint8_t *entry, struct volume *volume)
{
	struct decoder in = decoder_of(entry, VOLUME_ENTRY_BYTES);

	volume->family = get_u64(&in);
	volume->size_bytes = get_u64(&in);
	volume->map = get_u64(&in);
	volume->used_stripes = get_u64(&in);
	volume->created_ms = get_u64(&in);
	volume->changed_commit = get_u64(&in);
	volume->inherited_stripes = get_u64(&in);
	volume->stripe_bytes = get_u32(&in);
	volume->inherited_tag = (enum stripe_tag)get_u8(&in);
	volume->level = store_has_feature(store, FEATURE_ZSTD) ? get_u8(&in) : 0;
	get_padding(&in, NAME_OFFSET - in.at);
	get_text(&in, volume->name, VOLUME_NAME_SIZE);
	decode_tree(entry, volume);
	if (store_has_feature(store, FEATURE_ENCRYPTION))
		volume->key_id = load_u64(entry + KEY_OFFSET);
	if (store_has_feature(store, FEATURE_GAPS))
		volume->gaps = load_u32(entry + GAPS_OFFSET);
	return volume->family != 0 && volume->size_bytes <= VOLUME_BYTES_MAX &&
	       format_is_possible(store, volume_format(volume)) &&
	       volume->map >= OBJECT_FIRST_CREATED && (volume->is_shared || !volume->base_map) &&
	       volume->used_stripes <= volume_stripes(volume) &&
	       volume->inherited_stripes <= volume_stripes(volume) &&
	       volume->inherited_tag <= STRIPE_LOST && volume->inherited_tag != STRIPE_ROW &&
	       is_valid_name(volume->name);
}

int volume_save(struct pool *pool, const struct volume *volume)
{
	uint8_t entry[VOLUME_ENTRY_BYTES];
	struct encoder out = encoder_of(entry, sizeof(entry));

	format_adopt(pool->store, volume_format(volume));
	put_u64(&out, volume->family);
	put_u64(&out, volume->size_bytes);
	put_u64(&out, volume->map);
	put_u64(&out, volume->used_stripes);
	put_u64(&out, volume->created_ms);
	put_u64(&out, volume->changed_commit);
	put_u64(&out, volume->inherited_stripes);
	put_u32(&out, volume->stripe_bytes);
	put_u8(&out, (uint8_t)volume->inherited_tag);
	put_u8(&out, volume->level);
	put_padding(&out, NAME_OFFSET - out.at);
	put_text(&out, volume->name);
	encode_tree(entry, volume);
	store_u64(entry + KEY_OFFSET, volume->key_id);
	store_u32(entry + GAPS_OFFSET, volume->gaps);
	return paged_put(pool->store->objects, volume_entries, volume->id, entry);
}

static int read_table(struct pool *pool)
{
	struct volume_table *table = pool->volumes;
	uint8_t entry[VOLUME_ENTRY_BYTES];

	for (uint32_t id = 0; id < table->id_limit; id++)
		if (find_by_id(table, id))
			unlink_volume(table, find_by_id(table, id));
	table->damage.code = ERR_NONE;
	for (uint64_t id = 0;; id++) {
		bool skipped = false;
		int err = paged_next_readable(pool->store->objects, volume_entries, &id,
					      (uint64_t)VOLUMES_MAX, entry, &skipped);
		struct volume fields = { .id = (uint32_t)id };
		struct volume *volume;

		if (skipped)
			table->damage = env_error(pool->env);
		if (err || id == (uint64_t)VOLUMES_MAX)
			return err;
		if (decode(pool->store, entry, &fields) && !find_by_name(table, fields.name))
			err = place(pool, &fields, &volume);
		else if (fail_corrupt(pool->store->env,
				      "the entry of volume %" PRIu64 " is impossible", id))
			table->damage = env_error(pool->env);
		if (err)
			return err;
	}
}

static int load(struct pool *pool)
{
	if (!pool->volumes)
		pool->volumes = calloc(1, sizeof(*pool->volumes));
	if (!pool->volumes)
		return fail_memory(pool->env);
	const int err = pool->volumes->loaded ? 0 : read_table(pool);
	pool->volumes->loaded = !err;
	return err;
}

/* What was not found may be in the part that is damaged. */
static int check_missing(struct pool *pool, const struct volume *found)
{
	const struct error *damage = &pool->volumes->damage;

	if (found || !damage->code)
		return 0;
	env_restore_error(pool->env, damage);
	return (int)damage->code;
}

int volume_table_drop_impossible(struct pool *pool, uint64_t *dropped)
{
	uint8_t entry[VOLUME_ENTRY_BYTES];
	int err = pool->volumes ? volume_table_reload(pool) : load(pool);

	for (uint64_t id = 0; !err; id++) {
		err = paged_next(pool->store->objects, volume_entries, 0, &id,
				 (uint64_t)VOLUMES_MAX, entry);
		if (err || id == (uint64_t)VOLUMES_MAX)
			break;
		if (!find_by_id(pool->volumes, (uint32_t)id)) {
			err = paged_clear(pool->store->objects, volume_entries, id);
			(*dropped)++;
		}
	}
	return err ? err : volume_table_reload(pool);
}

int volume_table_reload(struct pool *pool)
{
	if (!pool->volumes)
		return 0;
	pool->volumes->loaded = false;
	return load(pool);
}

void volume_table_destroy(struct volume_table *table)
{
	for (unsigned lss = 0; table && lss < LSS_COUNT; lss++) {
		for (unsigned place = 0; table->by_id[lss] && place < VOLUMES_PER_LSS; place++)
			free(table->by_id[lss][place]);
		free(table->by_id[lss]);
	}
	while (table && table->former) {
		struct volume *former = table->former;

		table->former = former->next_by_name;
		free(former);
	}
	free(table);
}

int volume_check_name(struct env *env, const char *name)
{
	if (is_valid_name(name))
		return 0;
	return fail_hint(env, ERR_USAGE,
			 "A name is 1 to 255 bytes of UTF-8, without '/' or control characters.",
			 "'%.300s' cannot be the name of a volume", name);
}

int volume_lookup(struct pool *pool, const char *name, struct volume **volume)
{
	const int err = load(pool);

	*volume = err ? NULL : find_by_name(pool->volumes, name);
	return err ? err : check_missing(pool, *volume);
}

int volume_lookup_id(struct pool *pool, uint32_t id, struct volume **volume)
{
	const int err = load(pool);

	*volume = err || id >= VOLUMES_MAX ? NULL : find_by_id(pool->volumes, id);
	return err ? err : check_missing(pool, *volume);
}

int volume_find(struct pool *pool, const char *name, struct volume **volume)
{
	const int err = volume_lookup(pool, name, volume);

	if (!err && !*volume)
		return fail_hint(pool->env, ERR_NOT_FOUND, "`mraid volume list` shows its volumes.",
				 "pool %s has no volume '%s'", pool_name(pool), name);
	return err;
}

int volume_table_load(struct pool *pool, struct error *damage)
{
	const int err = load(pool);

	if (!err)
		*damage = pool->volumes->damage;
	return err;
}

struct volume *volume_after(const struct pool *pool, const struct volume *volume)
{
	struct volume *next = NULL;

	for (uint32_t id = volume ? volume->id + 1 : 0; !next && id < pool->volumes->id_limit; id++)
		next = find_by_id(pool->volumes, id);
	return next;
}

int volume_next(struct pool *pool, struct volume **volume)
{
	const int err = load(pool);

	*volume = err ? NULL : volume_after(pool, *volume);
	return err ? err : check_missing(pool, *volume);
}

int volume_lookup_family(struct pool *pool, uint64_t family, struct volume **volume)
{
	int err;

	*volume = NULL;
	do
		err = volume_next(pool, volume);
	while (*volume && (*volume)->family != family);
	return err;
}

static int check_unused(struct pool *pool, const char *name)
{
	struct volume *other = NULL;
	int err = volume_check_name(pool->env, name);

	if (!err)
		err = volume_lookup(pool, name, &other);
	if (!err && other)
		return fail_hint(pool->env, ERR_EXISTS, "Choose another name.",
				 "volume '%s' already exists in pool %s", name, pool_name(pool));
	return err;
}

static int choose_id(struct pool *pool, uint32_t lss, uint32_t *id)
{
	const struct volume_table *table = pool->volumes;
	uint32_t chosen = lss == LSS_ANY ? 0 : lss;

	if (chosen >= LSS_COUNT)
		return fail(pool->env, ERR_USAGE, "an LSS is a number from 0 to %u", LSS_COUNT - 1);
	while (lss == LSS_ANY && chosen < LSS_COUNT - 1 && table->in_lss[chosen] == VOLUMES_PER_LSS)
		chosen++;
	if (table->in_lss[chosen] == VOLUMES_PER_LSS)
		return fail_hint(pool->env, ERR_REFUSED, "Choose another LSS, or delete a volume.",
				 "LSS %" PRIu32 " is full: it has %u volumes", chosen,
				 VOLUMES_PER_LSS);
	for (*id = chosen * VOLUMES_PER_LSS; find_by_id(table, *id);)
		(*id)++;
	return 0;
}

int volume_check_new(struct pool *pool, const char *name, uint32_t lss)
{
	const int err = check_unused(pool, name);
	uint32_t id;

	return err ? err : choose_id(pool, lss, &id);
}

int volume_insert(struct pool *pool, const struct volume *fields, uint32_t lss,
		  struct volume **volume)
{
	struct volume new = *fields;
	int err = check_unused(pool, new.name);

	new.tree = new.is_shared ? new.tree : new.family;
	new.created_ms = env_wall_ms(pool->env);
	new.changed_commit = store_next_commit(pool->store);
	if (!err)
		err = choose_id(pool, lss, &new.id);
	if (!err)
		err = volume_save(pool, &new);
	return err ? err : place(pool, &new, volume);
}

int volume_create(struct pool *pool, const char *name, uint64_t size_bytes, uint32_t lss,
		  struct volume **volume)
{
	return volume_create_as(pool, name, size_bytes, lss, format_default(pool->store), volume);
}

int volume_create_as(struct pool *pool, const char *name, uint64_t size_bytes, uint32_t lss,
		     struct volume_format format, struct volume **volume)
{
	struct volume fields = { .family = random_next(&pool->env->random) | 1,
				 .stripe_bytes = format.stripe_bytes,
				 .level = format.level,
				 .key_id = format.key_id,
				 .size_bytes = size_bytes };
	int err = volume_check_new(pool, name, lss);

	if (!err && size_bytes > VOLUME_BYTES_MAX)
		err = fail(pool->env, ERR_REFUSED, "a volume is at most %s",
			   size_text(VOLUME_BYTES_MAX).text);
	if (!err)
		err = map_create(pool->store, &fields.map);
	if (!err)
		err = format_begin_tree(pool->store, fields.family, &format);
	copy_text(fields.name, sizeof(fields.name), name);
	return err ? err : volume_insert(pool, &fields, lss, volume);
}

int volume_rename(struct pool *pool, struct volume *volume, const char *name)
{
	int err = check_unused(pool, name);

	if (!err)
		err = store_check_writable(pool->store);
	if (err)
		return err;
	unlink_volume(pool->volumes, volume);
	copy_text(volume->name, sizeof(volume->name), name);
	link_volume(pool->volumes, volume);
	return volume_save(pool, volume);
}

int volume_unlink(struct pool *pool, struct volume *volume)
{
	const int err = paged_clear(pool->store->objects, volume_entries, volume->id);

	if (!err)
		unlink_volume(pool->volumes, volume);
	pool->has_let_go = true;
	return err;
}
