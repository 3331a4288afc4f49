#include "files/ext.h"

#define NS_MAX 999999999L
#define SECONDS_MIN ((int64_t)INT32_MIN)
#define SECONDS_MAX (INT32_MAX + ((int64_t)EXT4_EPOCH_MASK << 32))

static struct ext *ext_of(io_channel channel)
{
	return CONTAINER_OF(channel, struct ext, channel);
}

/* A name is all that libext2fs passes on, so it spells the address of the channel. */
static errcode_t channel_open(const char *name, int flags, io_channel *channel)
{
	void *address;

	(void)flags;
	if (sscanf(name, "%p", &address) != 1)
		return EXT2_ET_BAD_DEVICE_NAME;
	*channel = address;
	return 0;
}

static errcode_t channel_do_nothing(io_channel channel)
{
	(void)channel;
	return 0;
}

static errcode_t channel_set_block_size(io_channel channel, int bytes)
{
	channel->block_size = bytes;
	return 0;
}

/* A negative count is one of bytes. */
static struct range range_of(io_channel channel, unsigned long long block, int count)
{
	const uint64_t block_bytes = (uint64_t)channel->block_size;

	return (struct range){ MIN(block, UINT64_MAX / block_bytes) * block_bytes,
			       count < 0 ? (uint64_t)(-(int64_t)count)
					 : (uint64_t)count * block_bytes };
}

static errcode_t channel_read(io_channel channel, unsigned long long block, int count, void *data)
{
	struct ext *ext = ext_of(channel);
	const struct range range = range_of(channel, block, count);
	int err = env_check_stop(ext->env);

	if (!err && ext->reads_left == 0)
		err = ext_fail_damaged(ext, "a folder has no end");
	if (!err) {
		ext->reads_left--;
		err = medium_read(&ext->medium, range.offset_bytes, range.length_bytes, data);
	}
	if (!err)
		return 0;
	memset(data, 0, range.length_bytes);
	ext->medium_err = err;
	return EXT2_ET_SHORT_READ;
}

static errcode_t channel_write(io_channel channel, unsigned long long block, int count,
			       const void *data)
{
	struct ext *ext = ext_of(channel);
	const struct range range = range_of(channel, block, count);

	if (!ext->medium.stage)
		return EXT2_ET_RO_FILSYS;
	const int err = medium_write(&ext->medium, range.offset_bytes, range.length_bytes, data);

	if (err)
		ext->medium_err = err;
	return err ? EXT2_ET_SHORT_WRITE : 0;
}

/* Without this, libext2fs would keep a buffer of zeros in a global. */
static errcode_t channel_zero(io_channel channel, unsigned long long block,
			      unsigned long long count)
{
	SCOPED_FREE void *zeros = calloc(1, (size_t)channel->block_size);
	errcode_t code = zeros ? 0 : EXT2_ET_NO_MEMORY;

	for (unsigned long long i = 0; !code && i < count; i++)
		code = channel_write(channel, block + i, 1, zeros);
	return code;
}

static errcode_t channel_read_low(io_channel channel, unsigned long block, int count, void *data)
{
	return channel_read(channel, block, count, data);
}

static errcode_t channel_write_low(io_channel channel, unsigned long block, int count,
				   const void *data)
{
	return channel_write(channel, block, count, data);
}

static const struct struct_io_manager manager = {
	.magic = EXT2_ET_MAGIC_IO_MANAGER,
	.name = "mraid",
	.open = channel_open,
	.close = channel_do_nothing,
	.set_blksize = channel_set_block_size,
	.read_blk = channel_read_low,
	.write_blk = channel_write_low,
	.flush = channel_do_nothing,
	.read_blk64 = channel_read,
	.write_blk64 = channel_write,
	.zeroout = channel_zero,
};

static struct short_text prepare_channel(struct ext *ext)
{
	struct short_text name;

	ext->reads_left = UINT64_MAX;
	ext->channel = (struct struct_io_channel){ .magic = EXT2_ET_MAGIC_IO_CHANNEL,
						   .manager = (io_manager)&manager,
						   .block_size = EXT2_MIN_BLOCK_SIZE,
						   .refcount = 1 };
	format_text(name.text, sizeof(name.text), "%p", (void *)&ext->channel);
	return name;
}

int ext_open(struct ext *ext)
{
	const int flags =
		EXT2_FLAG_64BITS | EXT2_FLAG_SKIP_MMP | (ext->medium.stage ? EXT2_FLAG_RW : 0);
	const int err = libext2fs_load(ext->env, &ext->lib);

	if (err)
		return err;
	return ext_check(ext, ext->lib.ext2fs_open2(prepare_channel(ext).text, NULL, flags, 0, 0,
						    (io_manager)&manager, &ext->fs));
}

int ext_create(struct ext *ext, struct ext2_super_block *wishes)
{
	const int err = libext2fs_load(ext->env, &ext->lib);

	if (err)
		return err;
	return ext_check(ext,
			 ext->lib.ext2fs_initialize(prepare_channel(ext).text, EXT2_FLAG_64BITS,
						    wishes, (io_manager)&manager, &ext->fs));
}

void ext_close(struct ext *ext)
{
	if (ext->fs)
		ext->lib.ext2fs_free(ext->fs);
	ext->fs = NULL;
	medium_close(&ext->medium);
}

int ext_fail_damaged(struct ext *ext, const char *what)
{
	return fail_hint(ext->env, ERR_BAD_INPUT, "Export the volume, and run e2fsck on that copy.",
			 "the filesystem in '%s' is damaged: %s", ext->name, what);
}

int ext_check(struct ext *ext, errcode_t code)
{
	const int err = ext->medium_err;

	ext->medium_err = 0;
	if (err || code == 0)
		return err;
	if (code == EXT2_ET_NO_MEMORY || code == ENOMEM)
		return fail_memory(ext->env);
	if (code == EXT2_ET_UNSUPP_FEATURE || code == EXT2_ET_RO_UNSUPP_FEATURE ||
	    code == EXT2_ET_REV_TOO_HIGH)
		return fail_hint(ext->env, ERR_BAD_INPUT,
				 "Install a newer libext2fs, or serve the volume and mount it.",
				 "the filesystem in '%s' has features that libext2fs cannot read",
				 ext->name);
	return ext_fail_damaged(ext, libext2fs_message(&ext->lib, code));
}

int ext_read_inode(struct ext *ext, uint32_t number, struct ext2_inode_large *inode)
{
	*inode = (struct ext2_inode_large){ 0 };
	const int err = ext_check(ext, ext->lib.ext2fs_read_inode_full(
					       ext->fs, number, EXT2_INODE(inode), sizeof(*inode)));
	const size_t used_bytes = EXT2_GOOD_OLD_INODE_SIZE + (size_t)inode->i_extra_isize;

	/* Attributes begin where the fields end. */
	if (used_bytes < sizeof(*inode))
		memset((uint8_t *)inode + used_bytes, 0, sizeof(*inode) - used_bytes);
	return err;
}

uint64_t ext_find_bit(const struct ext *ext, ext2fs_generic_bitmap bitmap, bool is_set,
		      uint64_t from, uint64_t end)
{
	__u64 found;

	if (from >= end ||
	    (is_set ? ext->lib.ext2fs_find_first_set_generic_bmap(bitmap, from, end - 1, &found)
		    : ext->lib.ext2fs_find_first_zero_generic_bmap(bitmap, from, end - 1, &found)))
		return end;
	return found;
}

struct timespec ext_clamp_time(struct timespec time)
{
	return (struct timespec){ .tv_sec = CLAMP(time.tv_sec, SECONDS_MIN, SECONDS_MAX),
				  .tv_nsec = CLAMP(time.tv_nsec, 0, NS_MAX) };
}

struct timespec ext_decode_time(uint32_t seconds, uint32_t extra)
{
	return ext_clamp_time((struct timespec){
		.tv_sec = (int32_t)seconds + ((int64_t)(extra & EXT4_EPOCH_MASK) << 32),
		.tv_nsec = extra >> EXT4_EPOCH_BITS });
}

void ext_encode_time(struct timespec time, uint32_t *seconds, uint32_t *extra)
{
	const struct timespec held = ext_clamp_time(time);

	*seconds = (uint32_t)held.tv_sec;
	*extra = (uint32_t)((held.tv_sec - (int32_t)*seconds) >> 32) | (uint32_t)held.tv_nsec
									       << EXT4_EPOCH_BITS;
}
