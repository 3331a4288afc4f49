/* Extended attributes, with access control lists in the form that the kernel takes them. */
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>

#include "base/bytes.h"
#include "files/filesystem_state.h"

#define ACL_PREFIX "system.posix_acl_"
#define ACL_DISK_VERSION 1U

struct attribute_walk {
	struct ext *ext;
	struct attribute_visitor *visitor;
	int err;
};

/*
 * On the disk, an entry that names nobody has no id. libext2fs can put those in, but it overruns
 * its buffer if the list ends within an entry.
 */
static int visit_acl(struct attribute_walk *walk, const char *name, const void *value,
		     size_t length)
{
	const size_t size = 2 * length + sizeof(uint32_t);
	SCOPED_FREE uint8_t *list = malloc(size);

	if (!list)
		return fail_memory(walk->ext->env);
	struct decoder in = decoder_of(value, length);
	struct encoder out = encoder_of(list, size);
	const bool is_known = get_u32(&in) == ACL_DISK_VERSION;

	put_u32(&out, POSIX_ACL_XATTR_VERSION);
	while (!in.overrun && in.at < length) {
		const uint16_t tag = get_u16(&in);

		put_u16(&out, tag);
		put_u16(&out, get_u16(&in));
		put_u32(&out, tag == ACL_USER || tag == ACL_GROUP ? get_u32(&in) : UINT32_MAX);
	}
	return is_known && !in.overrun
		       ? walk->visitor->visit(walk->visitor, name, list, out.at)
		       : ext_fail_damaged(walk->ext, "an access control list makes no sense");
}

static int visit_attribute(char *name, char *value, size_t length, void *context)
{
	struct attribute_walk *walk = context;

	if (strncmp(name, ACL_PREFIX, strlen(ACL_PREFIX)) == 0)
		walk->err = visit_acl(walk, name, value, length);
	/* That one is the end of a small file. */
	else if (strcmp(name, "system.data") != 0)
		walk->err = walk->visitor->visit(walk->visitor, name, value, length);
	return walk->err ? XATTR_ABORT : 0;
}

int filesystem_attributes(struct filesystem *filesystem, uint32_t inode,
			  struct attribute_visitor *visitor)
{
	struct ext *ext = &filesystem->ext;
	struct attribute_walk walk = { ext, visitor, 0 };
	struct ext2_xattr_handle *handle = NULL;
	errcode_t code = ext->lib.ext2fs_xattrs_open(ext->fs, inode, &handle);

	if (code)
		return code == EXT2_ET_MISSING_EA_FEATURE ? 0 : ext_check(ext, code);
	code = ext->lib.ext2fs_xattrs_read(handle);
	if (!code)
		code = ext->lib.ext2fs_xattrs_iterate(handle, visit_attribute, &walk);
	ext->lib.ext2fs_xattrs_close(&handle);
	return walk.err ? walk.err : ext_check(ext, code);
}
