#include "files/trail.h"

#include <assert.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

size_t trail_enter(struct trail *trail, const char *name)
{
	const size_t before = trail->length;
	const size_t length = strnlen(name, FILE_NAME_SIZE - 1);

	assert(!trail_is_full(trail));
	if (trail->depth++ > 0)
		trail->path[trail->length++] = '/';
	memcpy(trail->path + trail->length, name, length);
	trail->length += length;
	trail->path[trail->length] = '\0';
	return before;
}

void trail_leave(struct trail *trail, size_t length)
{
	trail->depth--;
	trail->length = length;
	trail->path[length] = '\0';
}

int omissions_add(struct env *env, struct omissions *omissions, const char *path,
		  const char *format, ...)
{
	char reason[sizeof(((struct error *)NULL)->message)];
	va_list arguments;

	omissions->count++;
	if (omissions->listed == OMISSIONS_LISTED_MAX ||
	    omissions->listed_bytes > OMISSIONS_BYTES_MAX)
		return 0;
	va_start(arguments, format);
	(void)vsnprintf(reason, sizeof(reason), format, arguments);
	va_end(arguments);
	if (!vector_make_room(&omissions->items, omissions->listed, sizeof(*omissions->items)))
		return fail_memory(env);
	struct omission *new = &omissions->items[omissions->listed++];

	*new = (struct omission){ strdup(path[0] ? path : "."), strdup(reason) };
	omissions->listed_bytes += strlen(path) + strlen(reason);
	return new->path &&new->reason ? 0 : fail_memory(env);
}

void omissions_free(struct omissions *omissions)
{
	for (size_t i = 0; i < omissions->listed; i++) {
		free(omissions->items[i].path);
		free(omissions->items[i].reason);
	}
	free(omissions->items);
	*omissions = (struct omissions){ 0 };
}
