#include "control/passphrase_relay.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "base/text.h"

void passphrase_put_request(struct message *question, const char *path,
			    const struct passphrase_request *request)
{
	message_add_text(question, path ? path : "");
	message_add_number(question, request->purpose);
	message_add_text(question, request->volume);
}

int passphrase_take_reply(struct env *env, struct message *reply, struct passphrase *passphrase,
			  bool *is_typed)
{
	const int fd = message_take_fd(reply);
	const bool has_come = fd >= 0 && fcntl(fd, F_SETFL, O_NONBLOCK) == 0 &&
			      read(fd, passphrase, sizeof(*passphrase)) == sizeof(*passphrase);

	*is_typed = message_take_number(reply);
	if (fd >= 0)
		close(fd);
	return has_come ? 0 : fail(env, ERR_IO, "cannot hand the passphrase to the server");
}

static int fill_pipe(struct env *env, const struct passphrase *passphrase, int *fd)
{
	int ends[2];

	if (pipe2(ends, O_CLOEXEC) != 0)
		return fail_errno(env, errno, "cannot hand the passphrase to the server");
	const bool is_written = write(ends[1], passphrase, sizeof(*passphrase)) > 0;

	close(ends[1]);
	*fd = ends[0];
	return is_written ? 0 : fail_memory(env);
}

int passphrase_answer(struct env *env, const struct options *options, const struct words *named,
		      struct message *question, struct message *answer, int *fd)
{
	const char *path = message_take_text(question);
	struct passphrase_request request = { .purpose =
						      (enum passphrase_purpose)message_take_count(
							      question, PASSPHRASE_REPLACES) };
	bool is_typed = false;

	request.volume = message_take_text(question);
	if ((*path && !words_have(named, path)) || !text_is_printable(request.volume))
		return fail(env, ERR_REFUSED,
			    "the server asked for a key that the command does not name");
	secrets_shield_process(env);
	SCOPED_SECRET struct passphrase *passphrase = secret_allocate(sizeof(*passphrase));
	int err = passphrase ? passphrase_obtain(env, options, *path ? path : NULL, &request,
						 passphrase, &is_typed)
			     : fail_memory(env);

	if (err || (err = fill_pipe(env, passphrase, fd)))
		return err;
	message_add_number(answer, is_typed);
	message_add_fd(answer, *fd);
	return 0;
}
