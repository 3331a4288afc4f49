/* Finding a filesystem, opening it, and reading its inodes. */
#include <sys/sysmacros.h>

#include "base/bytes.h"
#include "files/filesystem_state.h"
#include "files/folder_mark.h"
#include "files/partitions.h"

/* libext2fs reads them all into memory. This is enough for 512 TiB. */
#define DESCRIPTORS_BYTES_MAX (256 * MIB)
#define SECTOR_BYTES 512U

static int read_super(struct medium *disk, struct range place, struct ext2_super_block *super)
{
	memset(super, 0, sizeof(*super));
	if (place.length_bytes < EXT_SUPER_OFFSET + sizeof(*super))
		return 0;
	return medium_read(disk, place.offset_bytes + EXT_SUPER_OFFSET, sizeof(*super), super);
}

static int holds_ext(struct medium *disk, struct range place, bool *does)
{
	struct ext2_super_block super;
	bool is_in_gap = false;
	int err = read_super(disk, place, &super);

	*does = !err && le16toh(super.s_magic) == EXT2_SUPER_MAGIC &&
		!(le32toh(super.s_feature_incompat) & EXT3_FEATURE_INCOMPAT_JOURNAL_DEV);
	if (!err && !*does)
		err = medium_meets_gap(
			disk, (struct range){ place.offset_bytes + EXT_SUPER_OFFSET, SECTOR_BYTES },
			&is_in_gap);
	if (err || !is_in_gap)
		return err;
	return fail_hint(disk->pool->env, ERR_BAD_INPUT,
			 "On an exported copy, e2fsck may find a spare superblock.",
			 "where '%s' would have a filesystem's superblock it has a gap, as its "
			 "source could not be read",
			 disk->volume->name);
}

static int keep_ext_partitions(struct medium *disk, struct partitions *partitions)
{
	size_t kept = 0;

	for (size_t i = 0; i < partitions->count; i++) {
		bool is_ext = false;
		const int err = holds_ext(disk, partitions->items[i].place, &is_ext);

		/* A loss or a gap is reported to whoever chooses that partition. */
		if (err && err != ERR_LOST && err != ERR_BAD_INPUT)
			return err;
		if (is_ext || err)
			partitions->items[kept++] = partitions->items[i];
	}
	partitions->count = kept;
	return 0;
}

static void hint_at_partitions(struct env *env, const struct partitions *partitions)
{
	char list[400] = "";

	for (size_t i = 0; i < partitions->count; i++)
		format_text(list + strlen(list), sizeof(list) - strlen(list), "%s%u (%s)",
			    i > 0 ? ", " : "", partitions->items[i].number,
			    size_text(partitions->items[i].place.length_bytes).text);
	env_hint(env, "Give --partition with one of these: %s.", list);
}

static int choose_among(struct filesystem *filesystem, const struct partitions *partitions,
			unsigned wanted)
{
	struct ext *ext = &filesystem->ext;

	for (size_t i = 0; i < partitions->count; i++) {
		if (wanted == PARTITION_ANY ? partitions->count == 1
					    : partitions->items[i].number == wanted) {
			filesystem->facts.partition = partitions->items[i].number;
			filesystem->facts.place = partitions->items[i].place;
			return 0;
		}
	}
	const int err = wanted == PARTITION_ANY
				? fail(ext->env, ERR_REFUSED, "'%s' has %zu filesystems", ext->name,
				       partitions->count)
				: fail(ext->env, ERR_NOT_FOUND,
				       "'%s' has no partition %u with an ext2, ext3 or ext4 "
				       "filesystem",
				       ext->name, wanted);

	hint_at_partitions(ext->env, partitions);
	return err;
}

/* The table comes first, since partitioning a disk may leave its old superblock behind. */
static int find_place(struct filesystem *filesystem, struct medium *disk, unsigned wanted)
{
	struct ext *ext = &filesystem->ext;
	struct partitions partitions;
	bool is_ext = false;
	int err = partitions_read(disk, &partitions);

	if (!err)
		err = keep_ext_partitions(disk, &partitions);
	if (!err && partitions.count > 0) {
		err = choose_among(filesystem, &partitions, wanted);
		return err ? err : holds_ext(disk, filesystem->facts.place, &is_ext);
	}
	if (err || (err = holds_ext(disk, disk->place, &is_ext)))
		return err;
	filesystem->facts.place = disk->place;
	if (!is_ext)
		return fail_hint(ext->env, ERR_NOT_FOUND,
				 "`mraid export` gives its bytes. An image such as a qcow2 must be "
				 "imported with --format.",
				 "'%s' holds no ext2, ext3 or ext4 filesystem", ext->name);
	if (wanted != PARTITION_ANY)
		return fail_hint(ext->env, ERR_NOT_FOUND, "Leave out --partition.",
				 "'%s' has no partitions: one filesystem fills it", ext->name);
	return 0;
}

/* libext2fs would allocate whatever the superblock asks for. */
static int check_geometry(struct ext *ext)
{
	struct ext2_super_block super;
	const int err = read_super(&ext->medium,
				   (struct range){ 0, ext->medium.place.length_bytes }, &super);
	const bool is_wide = le32toh(super.s_feature_incompat) & EXT4_FEATURE_INCOMPAT_64BIT;
	const uint64_t blocks = le32toh(super.s_blocks_count) |
				(is_wide ? (uint64_t)le32toh(super.s_blocks_count_hi) << 32 : 0);
	const uint64_t groups = blocks / MAX(le32toh(super.s_blocks_per_group), 1);
	const uint64_t descriptor_bytes =
		MAX(is_wide ? le16toh(super.s_desc_size) : 0, EXT2_MIN_DESC_SIZE);

	if (err ||
	    groups <= MIN(DESCRIPTORS_BYTES_MAX, ext->medium.place.length_bytes) / descriptor_bytes)
		return err;
	return ext_fail_damaged(ext, "its superblock claims an impossible size");
}

static int learn_facts(struct filesystem *filesystem)
{
	struct filesystem_facts *facts = &filesystem->facts;
	struct ext2_super_block *super = filesystem->ext.fs->super;
	struct folder_mark mark;

	facts->block_bytes = filesystem->ext.fs->blocksize;
	facts->inode_count = super->s_inodes_count;
	facts->has_unreplayed_journal = ext2fs_has_feature_journal_needs_recovery(super);
	facts->is_unclean = (super->s_state & (EXT2_VALID_FS | EXT2_ERROR_FS)) != EXT2_VALID_FS;
	return facts->partition
		       ? 0
		       : folder_mark_read(&filesystem->ext.medium, &mark, &facts->is_folder);
}

int filesystem_open(struct pool *pool, const struct volume *volume, unsigned partition,
		    struct filesystem **filesystem)
{
	struct medium disk = { .pool = pool, .volume = volume, .place = { 0, volume->size_bytes } };
	struct filesystem *new = calloc(1, sizeof(*new));

	if (!new)
		return fail_memory(pool->env);
	new->ext = (struct ext){ .env = pool->env, .name = volume->name, .medium = disk };
	int err = find_place(new, &disk, partition);

	medium_close(&disk);
	new->ext.medium.place = new->facts.place;
	if (!err)
		err = check_geometry(&new->ext);
	if (!err)
		err = ext_open(&new->ext);
	if (!err)
		err = learn_facts(new);
	if (err)
		filesystem_close(new);
	else
		*filesystem = new;
	return err;
}

void filesystem_close(struct filesystem *filesystem)
{
	if (filesystem)
		ext_close(&filesystem->ext);
	free(filesystem);
}

const struct filesystem_facts *filesystem_facts(const struct filesystem *filesystem)
{
	return &filesystem->facts;
}

/* The first word holds numbers of 8 bits each, or else the second holds longer ones. */
static dev_t decode_device(const struct ext2_inode_large *inode)
{
	const uint32_t word = inode->i_block[0] ? inode->i_block[0] & 0xffff : inode->i_block[1];

	return makedev((word >> 8) & 0xfff, (word & 0xff) | ((word >> 12) & 0xfff00));
}

static uint64_t allocated_bytes(ext2_filsys fs, const struct ext2_inode_large *inode)
{
	if (!ext2fs_has_feature_huge_file(fs->super))
		return (uint64_t)inode->i_blocks * SECTOR_BYTES;
	return (inode->i_blocks | (uint64_t)inode->osd2.linux2.l_i_blocks_hi << 32) *
	       (inode->i_flags & EXT4_HUGE_FILE_FL ? fs->blocksize : SECTOR_BYTES);
}

static bool is_possible(ext2_filsys fs, const struct file_info *info)
{
	const uint32_t mode = info->mode;

	return info->links > 0 && info->size_bytes <= (uint64_t)fs->blocksize << 32 &&
	       (info->inode == ROOT_INODE ? S_ISDIR(mode)
					  : info->inode >= EXT2_FIRST_INO(fs->super)) &&
	       (S_ISREG(mode) || S_ISDIR(mode) || S_ISLNK(mode) || S_ISCHR(mode) || S_ISBLK(mode) ||
		S_ISFIFO(mode) || S_ISSOCK(mode));
}

int filesystem_stat(struct filesystem *filesystem, uint32_t inode, struct file_info *info)
{
	struct ext *ext = &filesystem->ext;
	struct ext2_inode_large raw;

	*info = (struct file_info){ 0 };
	if (inode == 0)
		return ext_fail_damaged(ext, "a name is impossible, or is used twice");
	const int err = ext_read_inode(ext, inode, &raw);

	if (err)
		return err;
	*info = (struct file_info){
		.inode = inode,
		.mode = raw.i_mode,
		.uid = inode_uid(raw),
		.gid = inode_gid(raw),
		.links = raw.i_links_count,
		.origin = raw.osd1.linux1.l_i_version,
		.size_bytes = inode_size_bytes(&raw),
		.allocated_bytes = allocated_bytes(ext->fs, &raw),
		.device = S_ISCHR(raw.i_mode) || S_ISBLK(raw.i_mode) ? decode_device(&raw) : 0,
		.accessed = ext_decode_time(raw.i_atime, raw.i_atime_extra),
		.modified = ext_decode_time(raw.i_mtime, raw.i_mtime_extra),
		.changed = ext_decode_time(raw.i_ctime, raw.i_ctime_extra),
	};
	return is_possible(ext->fs, info) ? 0 : ext_fail_damaged(ext, "a name leads to no file");
}

int filesystem_read_plain_inode(struct filesystem *filesystem, uint32_t number,
				struct ext2_inode_large *inode)
{
	const int err = ext_read_inode(&filesystem->ext, number, inode);

	if (err || !(inode->i_flags & EXT4_ENCRYPT_FL))
		return err;
	return fail_hint(filesystem->ext.env, ERR_BAD_INPUT,
			 "Serve the volume, mount it, and unlock it with fscrypt.",
			 "the filesystem in '%s' has encrypted this", filesystem->ext.name);
}
