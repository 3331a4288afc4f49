#include "files/libext2fs.h"

#include "base/library.h"

static const struct library_call calls[] = {
	{ "et_ext2_error_table", offsetof(struct libext2fs, errors) },
#define X(name) { #name, offsetof(struct libext2fs, name) },
	LIBEXT2FS_CALLS(X)
#undef X
};

int libext2fs_load(struct env *env, struct libext2fs *lib)
{
	static const struct library library = { "libext2fs.so.2", calls, ARRAY_SIZE(calls) };
	char why[256];

	if (library_load(&library, lib, why, sizeof(why)))
		return 0;
	return fail_hint(env, ERR_IO, "Install libext2fs: on Debian, the package libext2fs2.", "%s",
			 why);
}

/* Not error_message, which needs the table in a global list that has no lock. */
const char *libext2fs_message(const struct libext2fs *lib, errcode_t code)
{
	const long index = code - lib->errors->base;

	return index >= 0 && index < lib->errors->n_msgs ? lib->errors->msgs[index]
							 : strerror((int)code);
}
