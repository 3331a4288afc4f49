#include "support/facts.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/text.h"
#include "cst/cst.h"
#include "files/filesystem.h"
#include "files/folder_mark.h"
#include "gns/mirror_state.h"
#include "policy/counter.h"
#include "support/sites.h"
#include "volume/read.h"
#include "volume/snapshot.h"

#define OLD_BYTES 50001U
#define PATCH_BYTES 9000U

/* Bytes from lab_bytes, of which the first `length` are used. */
struct layer {
	uint64_t seed;
	uint64_t offset;
	size_t length;
};

#define OLD                     \
	{                       \
		1, 0, OLD_BYTES \
	}
#define PATCH_AT(offset)               \
	{                              \
		2, offset, PATCH_BYTES \
	}

static const struct content {
	const char *name;
	uint64_t size_bytes;
	struct layer layers[3];
	bool is_file;
} contents[] = {
	{ "old", OLD_BYTES, { OLD }, true },
	{ "patch", PATCH_BYTES, { PATCH_AT(0) }, true },
	{ "new", 37000, { { 3, 0, 37000 } }, true },
	{ "small", 13000, { { 4, 0, 13000 } }, true },
	{ "patched", OLD_BYTES, { OLD, PATCH_AT(5000) } },
	{ "twice", OLD_BYTES, { OLD, PATCH_AT(5000), PATCH_AT(30000) } },
	{ "moved", OLD_BYTES, { OLD, PATCH_AT(30000) } },
	{ "short", 20001, { { 1, 0, 20001 } } },
	{ "blank", 1000 },
	{ "far", 9 * MIB, { OLD, PATCH_AT(8500 * KIB) } },
};

static uint64_t fingerprints[ARRAY_SIZE(contents)];

/* Zeros add nothing, so it does not depend on which of them are holes, nor on the pieces. */
static uint64_t fingerprint(uint64_t offset, const uint8_t *data, size_t length)
{
	uint64_t sum = 0;

	if (is_all_zero(data, length))
		return 0;
	for (size_t i = 0; i < length; i++) {
		const uint64_t weight = (offset + i + 1) * UINT64_C(0x9e3779b97f4a7c15);

		sum += data[i] * (weight ^ weight >> 29);
	}
	return sum;
}

static uint8_t *content_bytes(const struct content *content)
{
	uint8_t *data = memory_allocate(content->size_bytes, 1);

	memset(data, 0, content->size_bytes);
	for (size_t i = 0; i < ARRAY_SIZE(content->layers) && content->layers[i].seed; i++) {
		const struct layer *layer = &content->layers[i];
		SCOPED_FREE uint8_t *bytes = lab_bytes(layer->seed, OLD_BYTES);

		memcpy(data + layer->offset, bytes, layer->length);
	}
	return data;
}

void facts_write_files(struct lab *lab)
{
	for (size_t i = 0; i < ARRAY_SIZE(contents); i++) {
		if (fingerprints[i] && !contents[i].is_file)
			continue;
		SCOPED_FREE uint8_t *data = content_bytes(&contents[i]);

		fingerprints[i] = fingerprint(0, data, contents[i].size_bytes);
		if (contents[i].is_file)
			sandbox_write_at(lab->box, contents[i].name, data, contents[i].size_bytes,
					 0);
	}
}

static size_t find(const struct facts *facts, const char *key)
{
	size_t i = 0;

	while (i < facts->count && strcmp(facts->items[i].key, key) != 0)
		i++;
	return i;
}

static struct fact *obtain(struct facts *facts, const char *key)
{
	const size_t i = find(facts, key);

	if (i == facts->count) {
		assert_true(facts->count++ < FACTS_MAX);
		facts->items[i] = (struct fact){ 0 };
		copy_text(facts->items[i].key, sizeof(facts->items[i].key), key);
	}
	return &facts->items[i];
}

static void append(char *text, size_t size, const char *separator, const char *more)
{
	const size_t length = strlen(text);

	format_text(text + length, size - length, "%s%s", length ? separator : "", more);
}

/* From "KEY=VALUE". Several values of one key are joined by commas. */
static void note(struct facts *facts, const char *format, ...) PRINTF_LIKE(2, 3);
static void note(struct facts *facts, const char *format, ...)
{
	char text[sizeof(struct fact)];
	char *value = text;
	va_list arguments;

	va_start(arguments, format);
	assert_true(vsnprintf(text, sizeof(text), format, arguments) > 0);
	va_end(arguments);
	struct fact *fact = obtain(facts, strsep(&value, "="));

	assert_non_null(value);
	append(fact->value, sizeof(fact->value), ",", value);
}

struct summing {
	struct sink sink;
	uint64_t sum;
};

static int add_data(struct sink *sink, uint64_t offset, struct iovec *pieces, size_t count)
{
	for (size_t i = 0; i < count; offset += pieces[i++].iov_len)
		CONTAINER_OF(sink, struct summing, sink)->sum +=
			fingerprint(offset, pieces[i].iov_base, pieces[i].iov_len);
	return 0;
}

static int add_zeros(struct sink *sink, uint64_t offset, uint64_t length)
{
	return 0;
}

static const char *content_name(uint64_t size_bytes, uint64_t sum)
{
	for (size_t i = 0; i < ARRAY_SIZE(contents); i++)
		if (contents[i].size_bytes == size_bytes && fingerprints[i] == sum)
			return contents[i].name;
	return "GARBAGE";
}

static void list_files(struct lab *lab, struct filesystem *filesystem, uint32_t folder,
		       const char *prefix, struct fact *fact)
{
	struct folder_entries entries;

	assert_ok(lab, filesystem_list(filesystem, folder, &entries));
	for (size_t i = 0; i < entries.count; i++) {
		struct summing summing = { .sink = { .data = add_data, .zeros = add_zeros } };
		char path[sizeof(fact->value)];
		struct file_info info;

		assert_ok(lab, filesystem_stat(filesystem, entries.items[i].inode, &info));
		format_text(path, sizeof(path), "%s%s%s", prefix, entries.items[i].name,
			    S_ISDIR(info.mode) ? "/" : ":");
		if (S_ISDIR(info.mode)) {
			list_files(lab, filesystem, info.inode, path, fact);
			continue;
		}
		assert_ok(lab,
			  filesystem_stream(filesystem, info.inode,
					    (struct range){ 0, info.size_bytes }, &summing.sink));
		append(path, sizeof(path), "", content_name(info.size_bytes, summing.sum));
		append(fact->value, sizeof(fact->value), "+", path);
	}
	folder_entries_free(&entries);
}

/* It lasts until the next call. */
static const char *files_of(struct lab *lab, struct pool *pool, const struct volume *volume)
{
	static struct fact fact;
	struct filesystem *filesystem;

	fact.value[0] = '\0';
	assert_ok(lab, filesystem_open(pool, volume, PARTITION_ANY, &filesystem));
	list_files(lab, filesystem, ROOT_INODE, "", &fact);
	filesystem_close(filesystem);
	return fact.value;
}

static const char *content_of(struct lab *lab, struct host *host, struct volume *volume)
{
	struct summing summing = { .sink = { .data = add_data, .zeros = add_zeros } };
	int err = host_begin_read(host, volume);

	if (!err)
		err = volume_stream(host->pool, volume, 0, volume->size_bytes, &summing.sink);
	if (err == ERR_REFUSED || err == ERR_LOST)
		return err == ERR_LOST ? "lost" : "refused";
	assert_ok(lab, err);
	const char *name = content_name(volume->size_bytes, summing.sum);
	bool is_folder = false;

	if (strcmp(name, "GARBAGE") == 0)
		assert_ok(lab, volume_is_folder(host->pool, volume, &(struct folder_mark){ 0 },
						&is_folder));
	return is_folder ? files_of(lab, host->pool, volume) : name;
}

/* Undo points and automatic snapshots have the time for a name. */
static void note_snapshots(struct lab *lab, struct host *host, const struct volume *volume,
			   struct facts *facts)
{
	struct snapshots list;

	assert_ok(lab, snapshots_list(host->pool, volume, KINDS_SNAPSHOT, &list));
	for (size_t i = 0; i < list.count; i++) {
		struct volume *snapshot = list.items[i];

		note(facts, "%s/%s@%s=%s", pool_name(host->pool), volume->name,
		     snapshot->kind == NODE_MANUAL ? node_label(snapshot)
		     : snapshot->kind == NODE_UNDO ? "undo"
						   : "auto",
		     content_of(lab, host, snapshot));
	}
	free(list.items);
}

static void note_volumes(struct lab *lab, struct host *host, struct facts *facts)
{
	const char *name = pool_name(host->pool);
	struct volume *volume = NULL;
	int err;

	while (!(err = volume_next(host->pool, &volume)) && volume) {
		const char *passphrase = lab_unlock(lab, host->pool, volume);

		assert_non_null(passphrase);
		if (strcmp(passphrase, LAB_PASSPHRASE) != 0)
			note(facts, "%s/key:%s=%s", name, volume->name, passphrase);
		note(facts, "%s/%s=%s", name, volume->name, content_of(lab, host, volume));
		note_snapshots(lab, host, volume, facts);
		for_each_link(link, host->pool, volume->id, err)
			note(facts, "%s/%s>%s=%s", name, volume->name, link.remote_name,
			     link.state == PAIR_MIRRORING && link.track.token == 0
				     ? "unverified"
				     : link_state_name(link.state));
		assert_ok(lab, err);
	}
	assert_ok(lab, err);
}

static const char *value_of(const struct facts *facts, const char *key)
{
	const size_t i = find(facts, key);

	return i < facts->count ? facts->items[i].value : "";
}

/* The next sync would put a false "synced" right, but by then it may have been relied on. */
static void assert_synced_is_true(struct lab *lab, struct pool *pool, const struct facts *facts)
{
	char near[sizeof(facts->items[0].key)];
	char far[sizeof(near)];
	struct end r1 = { .pool = pool };

	while (volume_next(pool, &r1.volume) == 0 && r1.volume) {
		assert_ok(lab, link_find_pair(pool, r1.volume, &r1.link));
		format_text(far, sizeof(far), "b/%s>%s", r1.link.remote_name, r1.volume->name);
		if (r1.link.role != ROLE_R1 || strcmp(mirror_state_name(&r1), "synced") != 0 ||
		    strcmp(value_of(facts, far), link_state_name(PAIR_MIRRORING)) != 0)
			continue;
		format_text(near, sizeof(near), "a/%s", r1.volume->name);
		format_text(far, sizeof(far), "b/%s", r1.link.remote_name);
		if (strcmp(value_of(facts, near), "lost") != 0)
			assert_string_equal(value_of(facts, near), value_of(facts, far));
	}
}

static void note_policies(struct lab *lab, struct pool *pool, struct facts *facts)
{
	struct policy_counter counter = { 0 };
	struct policies policies = { 0 };
	int err;

	assert_ok(lab, policies_read(pool, &policies));
	for (size_t i = 0; i < policies.count; i++)
		note(facts, "%s/policy:%s=%" PRIu32, pool_name(pool), policies.items[i].name,
		     policies.items[i].threshold);
	policies_free(&policies);
	while (!(err = policy_counter_next(pool, &counter)) && counter.number)
		note(facts, "%s/count:%s=%" PRIu32, pool_name(pool), counter.policy, counter.count);
	assert_ok(lab, err);
}

static void note_drives(struct pool *pool, struct facts *facts)
{
	for_each_drive(index, pool->store->array) {
		const struct drive_record record = array_record(pool->store->array, index);
		const uint64_t errors = record.wear.hard_errors + record.wear.soft_errors;

		if (record.state != DRIVE_UP)
			note(facts, "%s/d%u=%s", pool_name(pool), index,
			     drive_state_name(record.state));
		if (record.domain[0])
			note(facts, "%s/d%u:domain=%s", pool_name(pool), index, record.domain);
		if (!pool->store->array->drives[index].label_is_sound[0])
			note(facts, "%s/d%u:label=bad", pool_name(pool), index);
		if (errors > 0)
			note(facts, "%s/errors=%" PRIu64, pool_name(pool), errors);
	}
}

static void note_group(const struct group *group, struct facts *facts)
{
	char key[sizeof(facts->items[0].key)];

	format_text(key, sizeof(key), "%s:%s", group->is_mirror ? "mirror" : "group", group->name);
	note(facts, "%s=%s%s%s", key, group_state_name(group->state),
	     group->has_mirror ? ",paired" : "", group->read_only ? ",read-only" : "");
	for (size_t i = 0; i < group->member_count; i++)
		note(facts, "%s=%s/%s", key, pool_name(group->members[i].pool),
		     group->members[i].volume->name);
	for (size_t i = 0; i < group->key_count; i++)
		note(facts, "%s=%s=%s", key, group->keys[i].key, group->keys[i].value);
}

/* A mirror that is on record as current must be there, as of the group's last change. */
static void assert_current_is_true(struct lab *lab, struct gns *gns, uint64_t generation)
{
	struct group *source;
	struct group *mirror;

	assert_ok(lab, gns_lookup_generation(gns, generation, &source));
	assert_ok(lab, gns_lookup_generation(gns, generation + 1, &mirror));
	assert_non_null(mirror);
	/* That it was edited there is found only by the next attempt. */
	if (mirror->is_mirror) {
		assert_string_equal(mirror->name, source->name);
		assert_int_equal(mirror->modified_ms, source->modified_ms);
	}
	group_free(source);
	group_free(mirror);
}

static void note_group_mirrors(struct lab *lab, struct gns *gns, struct pool *pool,
			       struct facts *facts)
{
	struct group_mirrors mirrors = { 0 };

	assert_ok(lab, group_mirrors_read(pool, &mirrors));
	for (size_t i = 0; i < mirrors.count; i++) {
		const struct group_mirror *mirror = &mirrors.items[i];

		if (mirror->state == MIRROR_CURRENT)
			assert_current_is_true(lab, gns, mirror->generation);
		else
			note(facts, "%s/owes=%s", pool_name(pool),
			     mirror->state == MIRROR_REFUSED ? "refused" : "update");
	}
	free(mirrors.items);
}

static void note_groups(struct lab *lab, struct pool *const *pools, size_t count,
			struct facts *facts)
{
	struct group_list list = { 0 };
	struct gns *gns;

	assert_ok(lab, gns_open(lab->env, pools, count, &gns));
	assert_ok(lab, gns_list(gns, &list));
	for (size_t i = 0; i < list.count; i++)
		note_group(list.items[i], facts);
	for (size_t i = 0; i < count; i++)
		note_group_mirrors(lab, gns, pools[i], facts);
	group_list_free(&list);
	gns_close(gns);
}

static void note_pool(struct lab *lab, struct host *host, struct facts *facts)
{
	struct pool *pool = host->pool;
	const uint64_t probes = pool->store->txn.head.settings.stall.probes;
	bool pending;

	site_check(lab, pool);
	note_volumes(lab, host, facts);
	note_policies(lab, pool, facts);
	assert_ok(lab, cst_is_pending(pool, &pending));
	if (pending)
		note(facts, "%s/cst=pending", pool_name(pool));
	if (probes != settings_defaults().stall.probes)
		note(facts, "%s/probes=%" PRIu64, pool_name(pool), probes);
}

struct facts facts_observe(struct lab *lab, bool with_drives)
{
	const struct open_options options = lab_options(lab, OPEN_READ);
	struct facts facts = { 0 };
	struct host a;
	struct host b;

	assert_ok(lab,
		  host_open(lab->env, sandbox_path(lab->box, "a").text, &options, "tester", &a));
	assert_ok(lab, host_join(a.pools, sandbox_path(lab->box, "b").text, &options, &b));
	if (with_drives)
		note_drives(a.pool, &facts);
	note_pool(lab, &a, &facts);
	note_pool(lab, &b, &facts);
	assert_synced_is_true(lab, a.pool, &facts);
	note_groups(lab, (struct pool *[]){ a.pool, b.pool }, 2, &facts);
	host_close(&a, 0);
	return facts;
}

void facts_change(struct facts *facts, const char *changes)
{
	struct facts_text copy;
	char *rest = copy.text;

	copy_text(copy.text, sizeof(copy.text), changes ? changes : "");
	for (char *word; (word = text_next_word(&rest));) {
		const bool removes = word[0] == '-';
		struct fact *fact = obtain(facts, strsep(&word, "=") + removes);

		if (removes)
			*fact = facts->items[--facts->count];
		else
			copy_text(fact->value, sizeof(fact->value), word);
	}
}

struct facts_text facts_difference(const struct facts *from, const struct facts *to)
{
	struct facts_text changes = { "" };

	for (size_t i = 0; i < to->count; i++) {
		const struct fact *fact = &to->items[i];
		const size_t old = find(from, fact->key);

		if (old < from->count && strcmp(from->items[old].value, fact->value) == 0)
			continue;
		append(changes.text, sizeof(changes.text), " ", fact->key);
		append(changes.text, sizeof(changes.text), "=", fact->value);
	}
	for (size_t i = 0; i < from->count; i++) {
		if (find(to, from->items[i].key) < to->count)
			continue;
		append(changes.text, sizeof(changes.text), " ", "-");
		append(changes.text, sizeof(changes.text), "", from->items[i].key);
	}
	return changes;
}

bool facts_are_equal(const struct facts *a, const struct facts *b)
{
	return facts_difference(a, b).text[0] == '\0';
}

bool facts_are_suspended_from(const struct facts *from, const struct facts *to)
{
	struct facts suspended = *from;

	for (size_t i = 0; i < to->count; i++) {
		const size_t old = find(from, to->items[i].key);

		if (old < from->count &&
		    strcmp(to->items[i].value, link_state_name(PAIR_SUSPENDED)) == 0)
			suspended.items[old] = to->items[i];
	}
	return !facts_are_equal(from, to) && facts_are_equal(&suspended, to);
}
