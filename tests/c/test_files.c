/* Link with: -Wl,--wrap=fsync */
#include <errno.h>
#include <sys/stat.h>

#include "base/files.h"
#include "support/sandbox.h"

static int fsync_errno;
static unsigned directory_syncs;

int __real_fsync(int fd);
int __wrap_fsync(int fd);

int __wrap_fsync(int fd)
{
	struct stat status;

	directory_syncs += fstat(fd, &status) == 0 && S_ISDIR(status.st_mode);
	errno = fsync_errno;
	return fsync_errno ? -1 : __real_fsync(fd);
}

static int replace(struct sandbox *box, const char *name, const char *content)
{
	return file_replace(&box->env, sandbox_path(box, name).text, content, strlen(content));
}

static void a_new_file_follows_the_umask_and_is_made_durable(void **state)
{
	const mode_t mask = umask(022);

	directory_syncs = 0;
	assert_int_equal(replace(*state, "list", "new"), 0);
	umask(mask);
	assert_int_equal(directory_syncs, 1);
	sandbox_run(*state, "test \"$(ls -A) $(cat list) $(stat -c %a list)\" = 'list new 644'");
}

static void modes_and_links_are_kept(void **state)
{
	sandbox_run(*state, "echo much older >real; chmod 640 real; ln -s real link");
	assert_int_equal(replace(*state, "link", "new"), 0);
	sandbox_run(*state, "test -L link && test \"$(cat real) $(stat -c %a real)\" = 'new 640'");
}

static void a_failed_sync_leaves_the_old_file_alone(void **state)
{
	sandbox_write_text(*state, "list", "old");
	fsync_errno = ENOSPC;

	const int err = replace(*state, "list", "new");

	fsync_errno = 0;
	assert_int_equal(err, ERR_HOST_FULL);
	sandbox_run(*state, "test \"$(ls -A) $(cat list)\" = 'list old'");
}

static void only_regular_files_are_replaced(void **state)
{
	sandbox_run(*state, "mkfifo pipe");
	assert_int_equal(replace(*state, "pipe", "new"), ERR_REFUSED);
	assert_int_equal(replace(*state, "absent/list", "new"), ERR_NOT_FOUND);
	sandbox_run(*state, "test -p pipe");
}

static void parents_are_found_for_any_path(void **state)
{
	struct sandbox *box = *state;

	assert_int_equal(file_sync_parent(&box->env, "bare-name"), 0);
	assert_int_equal(file_sync_parent(&box->env, sandbox_path(box, "absent//").text), 0);
	assert_int_equal(file_sync_parent(&box->env, sandbox_path(box, "absent/x").text),
			 ERR_NOT_FOUND);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		sandbox_test(a_new_file_follows_the_umask_and_is_made_durable),
		sandbox_test(modes_and_links_are_kept),
		sandbox_test(a_failed_sync_leaves_the_old_file_alone),
		sandbox_test(only_regular_files_are_replaced),
		sandbox_test(parents_are_found_for_any_path),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
