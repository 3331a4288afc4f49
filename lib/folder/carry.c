#include "folder/carry.h"

#include "folder/stamp.h"

struct old_content {
	struct content content;
	struct filesystem *filesystem;
	uint32_t inode;
	struct block_map map;
	size_t next_run;
};

struct attribute_carrier {
	struct attribute_visitor visitor;
	struct copier *copier;
	uint32_t inode;
};

static int next_old_data(struct content *content, uint64_t offset, struct range *data)
{
	struct old_content *old = CONTAINER_OF(content, struct old_content, content);

	*data = (struct range){ offset, 0 };
	/* Another program may have made it, with its content in the inode or in smaller blocks. */
	if (content->size_bytes <= FOLDER_BLOCK_BYTES ||
	    filesystem_facts(old->filesystem)->block_bytes != FOLDER_BLOCK_BYTES) {
		data->length_bytes = content->size_bytes - offset;
	} else if (old->next_run < old->map.count) {
		const struct block_run *run = &old->map.runs[old->next_run++];

		if (run->logical * FOLDER_BLOCK_BYTES < content->size_bytes)
			*data = (struct range){ run->logical * FOLDER_BLOCK_BYTES,
						run->count * FOLDER_BLOCK_BYTES };
	}
	return 0;
}

static int read_old(struct content *content, uint64_t offset, size_t length, void *data)
{
	struct old_content *old = CONTAINER_OF(content, struct old_content, content);

	return filesystem_read(old->filesystem, old->inode, offset, length, data);
}

static int carry_regular(struct copier *copier, uint32_t from, const struct file_info *new)
{
	struct old_content old = { .content = { next_old_data, read_old, new->size_bytes },
				   .filesystem = copier->scan->old,
				   .inode = from };
	struct block_map map = { 0 };
	int err = block_map_read(copier->scan->env, old.filesystem, from, &old.map);

	if (!err)
		err = content_store(copier, &old.content, NULL, &map);
	if (!err)
		err = builder_put_file(copier->builder, new, &map);
	block_map_free(&old.map);
	block_map_free(&map);
	return err;
}

static int carry_link(struct copier *copier, const struct file_info *old,
		      const struct file_info *new)
{
	char target[LINK_TARGET_SIZE];
	const int err = filesystem_read_link(copier->scan->old, old, target);

	return err ? err : builder_put_link(copier->builder, new, target);
}

static int carry_entry(struct carrier *carrier, const struct folder_entry *from, uint32_t parent,
		       struct new_entry *to)
{
	struct scan *scan = carrier->copier->scan;
	const size_t length = trail_enter(&scan->trail, from->name);
	struct file_info info;
	int err = filesystem_stat(scan->old, from->inode, &info);

	*to = (struct new_entry){ from->name, 0, from->position, info.mode };
	if (!err)
		err = carry_old_version(carrier, &info, parent, &to->inode);
	trail_leave(&scan->trail, length);
	return err;
}

static int carry_folder(struct carrier *carrier, uint32_t from, const struct file_info *new,
			uint32_t parent)
{
	struct scan *scan = carrier->copier->scan;
	struct folder_entries names;
	int err = filesystem_list(scan->old, from, &names);
	SCOPED_FREE struct new_entry *entries = calloc(names.count + 1, sizeof(*entries));
	size_t count = 0;

	if (!err && !entries)
		err = fail_memory(scan->env);
	for (size_t i = 0; !err && i < names.count; i++) {
		err = carry_entry(carrier, &names.items[i], new->inode, &entries[count]);
		count += entries[count].inode != 0;
	}
	if (!err)
		err = builder_put_folder(carrier->copier->builder, new, false, parent, entries,
					 count);
	folder_entries_free(&names);
	return err;
}

static int carry_attribute(struct attribute_visitor *visitor, const char *name, const void *value,
			   size_t length)
{
	struct attribute_carrier *carrier =
		CONTAINER_OF(visitor, struct attribute_carrier, visitor);
	struct scan *scan = carrier->copier->scan;
	bool fits;
	const int err = builder_put_attribute(carrier->copier->builder, carrier->inode, name, value,
					      length, &fits);

	if (!err && !fits)
		env_warn(scan->env, "%s: its extended attribute %s no longer fits",
			 scan->trail.path, name);
	return err;
}

static int carry_inode(struct carrier *carrier, const struct file_info *old,
		       const struct file_info *new, uint32_t parent)
{
	struct copier *copier = carrier->copier;
	struct attribute_carrier attributes = { { carry_attribute }, copier, new->inode };
	int err;

	if (S_ISDIR(old->mode))
		err = carry_folder(carrier, old->inode, new, parent);
	else if (S_ISREG(old->mode))
		err = carry_regular(copier, old->inode, new);
	else if (S_ISLNK(old->mode))
		err = carry_link(copier, old, new);
	else
		err = builder_put_file(copier->builder, new, NULL);
	if (!err)
		err = filesystem_attributes(copier->scan->old, old->inode, &attributes.visitor);
	return err || S_ISDIR(old->mode)
		       ? err
		       : builder_link(copier->builder, new->inode, &(bool){ false });
}

int carry_old_version(struct carrier *carrier, const struct file_info *old, uint32_t parent,
		      uint32_t *inode)
{
	struct builder *builder = carrier->copier->builder;
	struct scan *scan = carrier->copier->scan;
	const struct inode_key key = { .inode = old->inode };
	const uint32_t known = inode_map_get(&carrier->carried, key);
	struct file_info new = *old;
	bool is_full = true;
	int err = scan_breathe(scan);

	*inode = S_ISDIR(old->mode) ? 0 : known;
	if (S_ISDIR(old->mode) && (known || trail_is_full(&scan->trail)))
		return err;
	if (!err && known)
		err = builder_link(builder, known, &is_full);
	if (err || !is_full || (err = builder_take_inode(builder, S_ISDIR(old->mode), inode)))
		return err;
	new.inode = *inode;
	new.links = 0;
	new.origin = ORIGIN_UNSURE;
	if (S_ISDIR(old->mode) || old->links > 1)
		err = inode_map_put(scan->env, &carrier->carried, key, *inode);
	return err ? err : carry_inode(carrier, old, &new, parent);
}
