#include "shell/script.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/files.h"

#define READ_BYTES ((size_t)16384)
#define STOP_POLL_MS 200

bool input_is_ready(int fd)
{
	return poll(&(struct pollfd){ .fd = fd, .events = POLLIN }, 1, STOP_POLL_MS) > 0;
}

static void close_input(struct script *script)
{
	if (script->fd >= 0)
		close(script->fd);
	script->fd = -1;
}

int script_open(struct env *env, const char *path, struct script *script)
{
	const bool is_stdin = path_is_stdin(path) || strcmp(path, "/dev/stdin") == 0;
	const char *source = is_stdin ? "-" : path;
	struct stat status;

	*script = (struct script){ .env = env,
				   .name = input_name(source),
				   .is_stdin = is_stdin,
				   .fd = is_stdin ? fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0)
						  : open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY) };
	if (script->fd < 0 || fstat(script->fd, &status) != 0)
		return fail_errno(env, errno, "cannot open %s", script->name);
	if (!S_ISREG(status.st_mode))
		return 0;
	close_input(script);
	return text_load(env, source, &script->text);
}

void script_close(struct script *script)
{
	close_input(script);
	text_free(&script->text);
	free(script->pending);
}

static int receive(struct script *script)
{
	if (atomic_load(&script->env->stop) || !input_is_ready(script->fd))
		return env_check_stop(script->env);
	if (script->pending_bytes + READ_BYTES > script->capacity) {
		const size_t capacity = 2 * (script->pending_bytes + READ_BYTES);
		char *pending = realloc(script->pending, capacity);

		if (!pending)
			return fail_memory(script->env);
		script->pending = pending;
		script->capacity = capacity;
	}
	const ssize_t got = read(script->fd, script->pending + script->pending_bytes, READ_BYTES);

	if (got < 0 && errno != EINTR && errno != EAGAIN)
		return fail_errno(script->env, errno, "cannot read %s", script->name);
	script->pending_bytes += got > 0 ? (size_t)got : 0;
	if (got == 0)
		close_input(script);
	/* Whatever fed the pipe may have been stopped by the same signal, in mid-line. */
	return env_check_stop(script->env);
}

/* UTF-16 has a mark, or a zero in its first character. It was a file, so it is read whole. */
static bool is_wide(const struct script *script)
{
	const uint8_t *bytes = (const uint8_t *)script->pending;

	return script->line == 0 && script->pending_bytes >= 2 &&
	       (bytes[0] >= 0xfe || (bytes[0] == 0) != (bytes[1] == 0));
}

/* How much can be decoded now, or 0. What is too long is handed over too, to be refused. */
static size_t ready_bytes(const struct script *script)
{
	const size_t length = script->pending_bytes;

	if (script->fd < 0)
		return length;
	if (is_wide(script))
		return length > TEXT_FILE_BYTES_MAX ? length : 0;
	for (size_t i = 0; i < length; i++)
		if (script->pending[i] == '\n' || script->pending[i] == '\r')
			return i + 1;
	return length > 2 * TEXT_LINE_BYTES_MAX ? length : 0;
}

static int decode(struct script *script, size_t length)
{
	const bool ends_crlf = script->after_cr && length == 1 && script->pending[0] == '\n';
	int err = 0;

	text_free(&script->text);
	if (!ends_crlf)
		err = text_from_bytes_at(script->env, script->name, script->line + 1,
					 script->pending, length, &script->text);
	script->after_cr = script->pending[length - 1] == '\r';
	script->pending_bytes -= length;
	memmove(script->pending, script->pending + length, script->pending_bytes);
	return err;
}

int script_next(struct script *script, const char **line)
{
	int err = 0;

	while (!err && !(*line = text_next_line(&script->text))) {
		const size_t length = ready_bytes(script);

		if (length == 0 && script->fd < 0)
			return 0;
		err = length > 0 ? decode(script, length) : receive(script);
	}
	script->line += !err;
	return err;
}
