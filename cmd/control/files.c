#include "control/files.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/files.h"
#include "base/input.h"
#include "control/passphrase_relay.h"
#include "files/local_folder.h"

static int find_named(const struct caller_files *files, const char *path, bool is_output,
		      const char **named)
{
	for (size_t i = 0; is_output == files->are_outputs && i < files->named->count; i++) {
		*named = files->named->items[i];
		if (strcmp(*named, path) == 0)
			return 0;
	}
	return fail(files->env, ERR_REFUSED,
		    "the server asked for %s, which the command does not name", path);
}

/* Only the foreground may read a terminal, so what is typed is gathered here first. */
static int gather_typing(struct env *env, const char *path, int *fd)
{
	const int copy = memfd_create("input", MFD_CLOEXEC);
	int err = copy < 0 ? fail_memory(env) : 0;
	char line[BUFSIZ];

	for (size_t got = 1; !err && got > 0;) {
		err = input_read_named(env, *fd, input_name(path), line, sizeof(line), &got);
		if (!err && write(copy, line, got) != (ssize_t)got)
			err = fail_memory(env);
	}
	close(*fd);
	*fd = copy;
	if (err || lseek(copy, 0, SEEK_CUR) > 0)
		return err || lseek(copy, 0, SEEK_SET) == 0 ? err : fail_memory(env);
	/* An empty input must not pass for an empty file. */
	close(copy);
	return input_open(env, "/dev/null", fd);
}

static int open_input(const struct caller_files *files, struct message *question, int *fd)
{
	const char *path = NULL;
	int err = find_named(files, message_take_text(question), false, &path);

	if (!err)
		err = input_open(files->env, path, fd);
	return err || !isatty(*fd) ? err : gather_typing(files->env, path, fd);
}

static int open_folder(const struct caller_files *files, struct message *question,
		       struct message *answer, int *fd)
{
	const enum folder_access access =
		(enum folder_access)message_take_count(question, FOLDER_TO_MAKE);
	const char *path = NULL;
	int err = find_named(files, message_take_text(question), access != FOLDER_TO_READ, &path);

	if (err || (err = local_folder_open_here(files->env, path, access, fd)))
		return err;
	message_add_number(answer, *fd >= 0);
	if (*fd >= 0)
		message_add_fd(answer, *fd);
	return 0;
}

static int open_output(struct caller_files *files, struct message *question, struct message *answer)
{
	struct output_request request = { 0 };
	int err = find_named(files, message_take_text(question), true, &request.path);

	request.size_bytes = message_take_number(question);
	request.directory = message_take_text(question);
	request.drive_count = (unsigned)message_take_count(question, DRIVE_NAMES_MAX);
	for (unsigned i = 0; i < request.drive_count; i++)
		request.drives[i] = message_take_text(question);
	output_close(&files->output);
	if (!err)
		err = output_open_here(files->env, &request, &files->output);
	if (err)
		return err;
	message_add_number(answer, files->output.is_device);
	message_add_number(answer, files->output.is_sparse);
	message_add_number(answer, files->output.path != NULL);
	message_add_fd(answer, files->output.fd);
	return 0;
}

static int open_disk(struct caller_files *files, struct message *question, struct message *answer,
		     int *fd)
{
	struct image_request request = feed_take_request(question);
	int err = find_named(files, request.path, false, &request.path);

	if (!err && request.mapfile)
		err = find_named(files, request.mapfile, false, &request.mapfile);
	return err ? err : feed_open(files->env, &request, &files->feed, answer, fd);
}

void files_answer(struct caller_files *files, int socket, struct message *question)
{
	struct message answer = { .kind = MESSAGE_DONE };
	int fd = -1;
	int err = env_check_stop(files->env);

	if (!err && question->kind == MESSAGE_OPEN_INPUT &&
	    !(err = open_input(files, question, &fd)))
		message_add_fd(&answer, fd);
	else if (!err && question->kind == MESSAGE_OPEN_FOLDER)
		err = open_folder(files, question, &answer, &fd);
	else if (!err && question->kind == MESSAGE_OPEN_OUTPUT)
		err = open_output(files, question, &answer);
	else if (!err && question->kind == MESSAGE_ASK_PASSPHRASE)
		err = passphrase_answer(files->env, files->options, files->named, question, &answer,
					&fd);
	else if (!err && question->kind == MESSAGE_OPEN_DISK)
		err = open_disk(files, question, &answer, &fd);
	else if (!err && question->kind == MESSAGE_READ_DISK)
		err = feed_next(files->env, &files->feed, &answer);
	else if (!err && question->kind == MESSAGE_FINISH_OUTPUT && files->output.path)
		err = output_give_name(&files->output);
	if (err) {
		struct error error = env_error(files->env);

		error.code = (enum err)err;
		answer.kind = MESSAGE_FAILED;
		message_add_error(&answer, &error);
	}
	message_send(socket, &answer);
	if (fd >= 0)
		close(fd);
}
