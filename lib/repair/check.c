/*
 * Each row and page must be pointed at exactly once. To know that in memory that does not grow
 * with the data, both the pointers and the tables are summed up for each RAID extent, as a count
 * and a sum of hashed addresses, and the sums are compared.
 */
#include "repair/check.h"

#include <inttypes.h>
#include <stdlib.h>

#include "base/checksum.h"
#include "pager/pager.h"
#include "repair/check_keys.h"
#include "repair/sweep.h"
#include "volume/bases.h"
#include "volume/garbage.h"
#include "volume/tiers.h"
#include "volume/tree.h"

struct node_name {
	char text[FULL_NAME_SIZE + 16];
};

struct digest {
	uint64_t count;
	uint64_t sum;
};

struct checker {
	struct walk walk;
	struct pool *pool;
	struct store *store;
	struct check_report *report;
	/* What points into each RAID extent. */
	struct digest *pointers;
	/* The maps of volumes and stages, and those that exist. */
	struct digest maps_used;
	uint64_t encrypted_rows;
};

/* It must see one commit throughout, so it keeps the turn. Reads need not wait for it. */
static int go_on(const struct checker *checker)
{
	turns_let_in(checker->pool->env->turns);
	return env_check_stop(checker->pool->env);
}

/* A volume's map, or a stage's. */
struct map_owner {
	char name[FULL_NAME_SIZE + 16];
	uint64_t map;
	uint64_t family;
	uint64_t stripes;
	/* 0 where it is not known. */
	uint32_t stripe_bytes;
	bool is_encrypted;
};

static void digest_add(struct digest *digest, uint64_t value)
{
	digest->count++;
	digest->sum += checksum(&value, sizeof(value));
}

/* Metadata that cannot be right is a finding here, and the check goes on. */
static int absorb(struct checker *checker, int err)
{
	checker->report->has_lost_pages |= err == ERR_LOST;
	if (err != ERR_CORRUPT && err != ERR_LOST)
		return err ? err : go_on(checker);
	check_problem(checker->report, "%s", env_error(checker->pool->env).message);
	return 0;
}

static int check_row_pointer(struct checker *checker, const struct map_owner *owner,
			     uint64_t stripe, uint64_t address)
{
	struct raid_extent *extent;
	struct row_entry entry;
	uint32_t index;
	int err = mapping_locate(checker->store->mapping, EXTENT_DATA, address, &extent, &index);

	if (!err)
		err = row_get(checker->store->tables, address, &entry);
	if (err)
		return err;
	digest_add(&checker->pointers[extent->id], address);
	if (entry.birth == 0 || entry.family != owner->family || entry.stripe != stripe)
		check_problem(checker->report,
			      "stripe %" PRIu64 " of %s points at row %" PRIu64 ", which is %s",
			      stripe, owner->name, address, entry.birth ? "another's" : "free");
	else if (!shapes_are_equal(entry.shape, extent_shape(extent)) ||
		 !format_is_possible(
			 checker->store,
			 (struct volume_format){ .stripe_bytes = entry.form.stripe_bytes,
						 .level = entry.form.level }) ||
		 (owner->stripe_bytes && (entry.form.stripe_bytes != owner->stripe_bytes ||
					  entry.form.is_encrypted != owner->is_encrypted)))
		check_problem(checker->report,
			      "stripe %" PRIu64 " of %s has a row of the wrong shape or form",
			      stripe, owner->name);
	if (stripe >= owner->stripes)
		check_problem(checker->report, "%s has a row past its end, at stripe %" PRIu64,
			      owner->name, stripe);
	checker->encrypted_rows += entry.form.is_encrypted;
	return row_load_envelope(checker->store->tables, address, entry.shape, &entry.form);
}

static int check_saving(struct checker *checker, const struct map_owner *owner, int64_t saving)
{
	int64_t recorded;
	const int err = map_get_saving(checker->store, owner->map, &recorded);

	if (!err && recorded != saving)
		check_problem(checker->report, "%s miscounts what its rows take", owner->name);
	return err;
}

static int check_map(struct checker *checker, const struct map_owner *owner, uint64_t *rows)
{
	int64_t saving = 0;

	digest_add(&checker->maps_used, owner->map);
	*rows = 0;
	for (uint64_t stripe = 0;; stripe++) {
		struct map_entry entry;
		int err = map_next(checker->store, owner->map, 0, &stripe, PAGED_INDEX_MAX, &entry);

		if (err || stripe == PAGED_INDEX_MAX)
			return absorb(checker, err ? err : check_saving(checker, owner, saving));
		saving += map_entry_saving(checker->store, entry);
		if (entry.birth > checker->store->txn.head.rank.commit)
			check_problem(checker->report,
				      "stripe %" PRIu64 " of %s is from a later commit", stripe,
				      owner->name);
		if (entry.tag != STRIPE_ROW)
			continue;
		(*rows)++;
		err = absorb(checker, check_row_pointer(checker, owner, stripe, entry.row));
		if (err)
			return err;
	}
}

static struct node_name name_of(const struct volume *node)
{
	struct node_name name;

	if (node->exists)
		format_text(name.text, sizeof(name.text), "%s '%s'", volume_noun(node), node->name);
	else
		format_text(name.text, sizeof(name.text), "hidden snapshot %" PRIu32, node->id);
	return name;
}

static void check_count(struct checker *checker, const struct volume *node, uint64_t rows)
{
	if (rows != node->used_stripes)
		check_problem(checker->report, "%s counts %" PRIu64 " rows, and has %" PRIu64,
			      name_of(node).text, node->used_stripes, rows);
}

static int check_tree(struct checker *checker, struct volume *root)
{
	SCOPED_FREE struct node_count *counts = NULL;
	size_t count;
	const int err = tiers_count_rows(checker->pool, root, &counts, &count);

	for (size_t i = 0; !err && i < count; i++) {
		if (node_is_nameless(counts[i].node))
			continue;
		check_count(checker, counts[i].node, counts[i].rows);
		if (counts[i].past_end != UINT64_MAX)
			check_problem(checker->report,
				      "%s has data past its end, at stripe %" PRIu64,
				      name_of(counts[i].node).text, counts[i].past_end);
	}
	return absorb(checker, err);
}

static int check_all_seen(struct checker *checker, const struct volume *fork, const char *name)
{
	for (uint64_t stripe = 0;; stripe++) {
		struct map_entry entry;
		bool is_seen = true;
		int err = map_next(checker->store, fork->map, 0, &stripe, PAGED_INDEX_MAX, &entry);

		if (!err && entry.tag == STRIPE_ROW)
			err = tree_is_seen(checker->pool, fork, stripe, &is_seen);
		if (err || stripe == PAGED_INDEX_MAX)
			return err;
		if (!is_seen)
			check_problem(checker->report, "nothing reads stripe %" PRIu64 " of %s",
				      stripe, name);
	}
}

static bool has_deleted_nodes(const struct pool *pool)
{
	for_each_node(node, pool)
		if (node->kind == NODE_DELETED)
			return true;
	return false;
}

static int check_base(struct checker *checker, const struct volume *node, const char *name)
{
	struct base_record record;
	const int err = base_record_get(checker->store, node->map, &record);

	if (!err && (record.tree != node->tree || record.base_map != node->base_map))
		check_problem(checker->report, "the two records of the base of %s differ", name);
	return err;
}

static int check_node(struct checker *checker, const struct volume *node)
{
	struct map_owner owner = { .map = node->map,
				   .family = node->tree,
				   .stripes = volume_stripes(node),
				   .stripe_bytes = node->stripe_bytes,
				   .is_encrypted = volume_is_encrypted(node) };
	uint64_t rows;

	copy_text(owner.name, sizeof(owner.name), name_of(node).text);
	if (node->is_shared && !pool_has_trees(checker->pool))
		check_problem(checker->report, "%s needs a feature that the pool lacks",
			      owner.name);
	int err = node->is_shared ? absorb(checker, check_base(checker, node, owner.name)) : 0;

	if (!err)
		err = check_map(checker, &owner, &rows);
	if (!err && node->kind == NODE_FORK && !has_deleted_nodes(checker->pool))
		return absorb(checker, check_all_seen(checker, node, owner.name));
	if (!err && !node->is_shared)
		check_count(checker, node, rows);
	return err;
}

static int check_volumes(struct checker *checker)
{
	struct volume *volume = NULL;
	int err;

	while (!(err = volume_next(checker->pool, &volume)) && volume) {
		if ((err = check_node(checker, volume)))
			return err;
		checker->report->volumes++;
	}
	if ((err = absorb(checker, err)) || (err = absorb(checker, nodes_require(checker->pool))))
		return err;
	for_each_node(node, checker->pool)
		if (!err)
			err = check_node(checker, node);
	for_each_node_of_all(node, checker->pool)
		if (!err && node->base_map == 0)
			err = check_tree(checker, node);
	return err;
}

static int check_stages(struct checker *checker)
{
	for (struct stage_record record = { 0 };;) {
		int err = stage_record_next(checker->pool, record.map + 1, &record);
		uint64_t rows;

		if (err || record.map == 0)
			return absorb(checker, err);
		struct map_owner owner = { .map = record.map,
					   .family = record.family,
					   .stripes = UINT64_MAX };

		format_text(owner.name, sizeof(owner.name), "staged change %" PRIu64, record.map);
		err = check_map(checker, &owner, &rows);
		if (err)
			return err;
	}
}

static int check_objects(struct checker *checker)
{
	struct digest maps = { 0 };

	for (uint64_t id = OBJECT_FIRST_CREATED;; id++) {
		struct object_root root;
		bool found;
		const int err = object_next(checker->store->objects, &id, &root, &found);

		if (err)
			return absorb(checker, err);
		if (!found)
			break;
		if (id >= checker->store->txn.head.roots.next_object)
			check_problem(checker->report, "object %" PRIu64 " was never created", id);
		if (root.kind == OBJECT_KIND_VOLUME_MAP)
			digest_add(&maps, id);
	}
	if (memcmp(&maps, &checker->maps_used, sizeof(maps)) != 0)
		check_problem(checker->report,
			      "there are %" PRIu64 " volume maps and %" PRIu64
			      " owners: one is leaked or shared",
			      maps.count, checker->maps_used.count);
	return 0;
}

static int visit_page(struct walk *walk, struct page_ref ref, bool is_leaf)
{
	struct checker *checker = CONTAINER_OF(walk, struct checker, walk);
	struct raid_extent *extent;
	uint32_t index;
	const int err = mapping_locate(checker->store->mapping, EXTENT_METADATA, ref.address,
				       &extent, &index);

	if (err)
		return is_leaf ? absorb(checker, err) : err;
	digest_add(&checker->pointers[extent->id], ref.address);
	if (ref.birth > extent->newest_birth)
		check_problem(checker->report,
			      "metadata page %" PRIu64 " is newer than its RAID extent",
			      ref.address);
	return go_on(checker);
}

static int digest_pages(struct checker *checker, struct raid_extent *extent, struct digest *table,
			uint32_t *first_free)
{
	const uint32_t pages = pages_per_extent(&checker->store->geometry);
	const int err = pages_load_bitmap(checker->store->pager, extent);

	for (uint32_t page = pages; !err && page-- > 0;) {
		if (bitmap_test(extent->in_use, page))
			digest_add(table, (uint64_t)extent->id * pages + page);
		else
			*first_free = page;
	}
	checker->report->pages += table->count;
	return err;
}

static int digest_rows(struct checker *checker, const struct raid_extent *extent,
		       struct digest *table, uint32_t *first_free)
{
	const uint32_t rows = extent->rows;
	uint32_t damaged = 0;

	for (uint32_t index = 0;; index++) {
		struct row_entry entry;
		const int err = row_next(checker->store->tables, extent, 0, &index, &entry);

		if (err)
			return err;
		if (index != table->count)
			*first_free = MIN(*first_free, (uint32_t)table->count);
		if (index == rows)
			break;
		digest_add(table, row_address(extent, index));
		damaged += entry.damage != 0;
		if (entry.birth > extent->newest_birth)
			check_problem(checker->report,
				      "row %" PRIu32 " of RAID extent %" PRIu32
				      " is newer than the extent",
				      index, extent->id);
	}
	if (damaged != extent->damaged)
		check_problem(checker->report, "RAID extent %" PRIu32 " miscounts its damaged rows",
			      extent->id);
	checker->report->rows += table->count;
	return 0;
}

/* That members are on different drives, and that none overlap, is checked whenever a pool is
 * opened. */
static void check_placement(struct checker *checker, const struct raid_extent *extent)
{
	for (unsigned i = 0; i < extent_width(extent); i++) {
		const struct member *member = &extent->members[i];

		if (checker->store->mapping->drives[member->drive].marks[member->extent] ==
		    MARK_RETIRED)
			check_problem(checker->report,
				      "RAID extent %" PRIu32 " uses d%u:%" PRIu32
				      ", which is retired",
				      extent->id, member->drive, member->extent);
	}
	if (extent->newest_birth > checker->store->txn.head.rank.commit)
		check_problem(checker->report, "RAID extent %" PRIu32 " is from a later commit",
			      extent->id);
}

static int check_extent(struct checker *checker, struct raid_extent *extent)
{
	const char *const unit = extent->kind == EXTENT_DATA ? "rows" : "pages";
	const struct digest *pointers = &checker->pointers[extent->id];
	struct digest table = { 0 };
	uint32_t first_free = UINT32_MAX;
	const int err = extent->kind == EXTENT_DATA
				? digest_rows(checker, extent, &table, &first_free)
				: digest_pages(checker, extent, &table, &first_free);

	check_placement(checker, extent);
	if (err)
		return absorb(checker, err);
	if (table.count != extent->live || first_free < extent->first_free)
		check_problem(checker->report,
			      "RAID extent %" PRIu32 " miscounts its live and free %s", extent->id,
			      unit);
	if (memcmp(pointers, &table, sizeof(table)) != 0)
		check_problem(checker->report,
			      "RAID extent %" PRIu32 " has %" PRIu64 " live %s and %" PRIu64
			      " pointers to them: %s",
			      extent->id, table.count, unit, pointers->count,
			      pointers->count < table.count
				      ? "some are leaked"
				      : "some are used twice, or after being freed");
	return go_on(checker);
}

static int check_stray_rows(struct checker *checker)
{
	for (uint64_t address = 0;;) {
		const int err = row_next_anywhere(checker->store->tables, &address);

		if (err || address == UINT64_MAX)
			return absorb(checker, err);
		const struct raid_extent *extent =
			mapping_extent_of_row(checker->store->mapping, address);

		if (!extent)
			check_problem(checker->report,
				      "row %" PRIu64 " is live, and in no RAID extent", address);
		address = extent ? row_address(extent, extent->rows)
				 : row_address_after_extent(&checker->store->geometry, address);
	}
}

static int check_all(struct checker *checker)
{
	int err = check_volumes(checker);

	if (!err)
		err = check_stages(checker);
	if (!err)
		err = absorb(checker,
			     check_keys(checker->pool, checker->encrypted_rows, checker->report));
	if (!err)
		err = check_objects(checker);
	if (!err)
		err = absorb(checker, walk_pages(checker->store->objects, &checker->walk));
	for_each_raid_extent(extent, checker->store->mapping)
		if (!err)
			err = check_extent(checker, extent);
	return err ? err : check_stray_rows(checker);
}

int check_run(struct pool *pool, struct check_report *report)
{
	int err = prepare_for_walk(pool->store);
	SCOPED_FREE struct digest *pointers =
		calloc(pool->store->mapping->id_count + 1, sizeof(*pointers));
	struct checker checker = { .walk.visit = visit_page,
				   .pool = pool,
				   .store = pool->store,
				   .report = report,
				   .pointers = pointers };

	memset(report, 0, sizeof(*report));
	if (!err && !pointers)
		err = fail_memory(pool->env);
	if (!err && pool->store->mapping->is_incomplete) {
		check_problem(report, "part of the mapping table cannot be read");
		report->has_lost_pages = true;
	}
	return err ? err : check_all(&checker);
}
