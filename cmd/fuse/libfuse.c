#include "fuse/libfuse.h"

#include "base/library.h"

static const struct library_call calls[] = {
#define X(name) { #name, offsetof(struct libfuse, name) },
	LIBFUSE_CALLS(X)
#undef X
};

int libfuse_load(struct env *env, struct libfuse *lib)
{
	static const struct library library = { "libfuse3.so.3", calls, ARRAY_SIZE(calls) };
	char why[256];

	if (library_load(&library, lib, why, sizeof(why)))
		return 0;
	return fail_hint(env, ERR_IO, "Install FUSE 3: on Debian, the package fuse3.", "%s", why);
}
