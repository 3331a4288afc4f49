/* A job asks its caller to open the files that the user named. The other half is files.c. */
#include <errno.h>

#include "base/step.h"
#include "control/disk_relay.h"
#include "control/job.h"
#include "control/passphrase_relay.h"
#include "host/output.h"

static struct command_job *job_of(struct caller *caller)
{
	return CONTAINER_OF(caller, struct command_job, caller);
}

/* Free the reply after a failure too. */
static int ask(struct command_job *job, struct message *request, struct message *reply)
{
	*reply = (struct message){ 0 };
	const int err =
		message_send(job->socket, request) ? step_await_input(&job->env, job->socket) : 0;

	if (err)
		return err;
	message_receive(job->socket, reply);
	if (reply->kind == MESSAGE_DONE)
		return 0;
	if (reply->kind == MESSAGE_FAILED) {
		const struct error error = message_take_error(reply);

		env_restore_error(&job->env, &error);
		return never_zero((int)error.code);
	}
	job->env.stop = true;
	return never_zero(env_check_stop(&job->env));
}

static int ask_only(struct caller *caller, enum message_kind kind)
{
	struct message reply;
	const int err = ask(job_of(caller), &(struct message){ .kind = kind }, &reply);

	message_free(&reply);
	return err;
}

static bool names(struct caller *caller, const char *path)
{
	return words_have(&job_of(caller)->request.files, path);
}

static int take_fd(struct command_job *job, struct message *reply, const char *path, int *fd)
{
	*fd = message_take_fd(reply);
	return *fd >= 0 ? 0 : fail_errno(&job->env, EMFILE, "cannot hand %s to the server", path);
}

static int open_input(struct caller *caller, const char *path, int *fd)
{
	struct message request = { .kind = MESSAGE_OPEN_INPUT };
	struct message reply;

	/* It may be a pipe, which a second run would find empty. */
	job_of(caller)->cli.resumes = job_of(caller)->cli.gives_way;
	message_add_text(&request, path);
	int err = ask(job_of(caller), &request, &reply);

	if (!err)
		err = take_fd(job_of(caller), &reply, path, fd);
	message_free(&reply);
	return err;
}

static int open_folder(struct caller *caller, const char *path, enum folder_access access, int *fd)
{
	struct message request = { .kind = MESSAGE_OPEN_FOLDER };
	struct message reply;

	message_add_number(&request, access);
	message_add_text(&request, path);
	int err = ask(job_of(caller), &request, &reply);

	if (!err && message_take_number(&reply))
		err = take_fd(job_of(caller), &reply, path, fd);
	message_free(&reply);
	return err;
}

static int ask_for_disk(void *job, struct message *question, struct message *reply)
{
	return ask(job, question, reply);
}

static int open_disk(struct caller *caller, const struct image_request *request,
		     struct source **source)
{
	struct command_job *job = job_of(caller);

	job->cli.resumes = job->cli.gives_way;
	return relayed_disk_open((struct relay_line){ &job->env, ask_for_disk, job }, request,
				 source);
}

static int open_output(struct caller *caller, const struct output_request *wanted,
		       struct output *output)
{
	struct message request = { .kind = MESSAGE_OPEN_OUTPUT };
	struct message reply;

	message_add_text(&request, wanted->path);
	message_add_number(&request, wanted->size_bytes);
	message_add_text(&request, wanted->directory);
	message_add_number(&request, wanted->drive_count);
	for (unsigned i = 0; i < wanted->drive_count; i++)
		message_add_text(&request, wanted->drives[i]);
	int err = ask(job_of(caller), &request, &reply);

	if (!err) {
		output->is_device = message_take_number(&reply);
		output->is_sparse = message_take_number(&reply);
		output->namer = message_take_number(&reply) ? caller : NULL;
		err = take_fd(job_of(caller), &reply, wanted->path, &output->fd);
	}
	message_free(&reply);
	return err;
}

static int finish_output(struct caller *caller)
{
	return ask_only(caller, MESSAGE_FINISH_OUTPUT);
}

static int ask_passphrase(struct caller *caller, const char *path,
			  const struct passphrase_request *wanted, struct passphrase *passphrase,
			  bool *is_typed)
{
	struct message request = { .kind = MESSAGE_ASK_PASSPHRASE };
	struct message reply;

	passphrase_put_request(&request, path, wanted);
	int err = ask(job_of(caller), &request, &reply);

	if (!err)
		err = passphrase_take_reply(&job_of(caller)->env, &reply, passphrase, is_typed);
	message_free(&reply);
	return err;
}

static int confirm(struct caller *caller)
{
	return ask_only(caller, MESSAGE_CONFIRM);
}

void job_connect_files(struct command_job *job)
{
	job->caller.names = names;
	job->caller.open_input = open_input;
	job->caller.open_folder = open_folder;
	job->caller.open_disk = open_disk;
	job->caller.open_output = open_output;
	job->caller.finish_output = finish_output;
	job->caller.ask_passphrase = ask_passphrase;
	job->caller.confirm = confirm;
}
