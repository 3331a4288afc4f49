/*
 * Everything that the library takes from the program around it: time, randomness, threads, a way
 * to be stopped, and somewhere to report to. One env serves all the pools of a command.
 *
 * In a server, the pools have the server's env, and each job has one of its own as well. What is
 * reported, stopped or waived through the first goes to that of the thread's job.
 */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "base/caller.h"
#include "base/clock.h"
#include "base/error.h"
#include "base/random.h"
#include "base/turns.h"
#include "base/util.h"

/* Called only on the thread that called into the library. Either may be NULL. */
struct observer {
	/* Something that needs a person's attention, although the work goes on. */
	void (*warning)(void *context, const char *message);
	/* `total_bytes` is 0 when unknown. A NULL `activity` ends the display. */
	void (*progress)(void *context, const char *activity, uint64_t done_bytes,
			 uint64_t total_bytes);
	void *context;
};

struct env {
	const struct clock *clock;
	struct random random;
	struct tasks *tasks;
	struct observer observer;
	/* Set it, from a signal handler if need be, and long work ends with ERR_INTERRUPTED. */
	atomic_bool stop;
	/* A bit for each `enum guard` that the admin has waived. */
	uint64_t waived_guards;

	/* Of the command that is running. With NULL, encrypted volumes stay locked. */
	struct keyring *keyring;

	/* NULL unless several threads share the pools. */
	struct turns *turns;
	/* NULL unless the work is done for another process. */
	struct caller *caller;
	/* Its work comes after that of the clients, in steps. */
	bool is_job;
	uint64_t step_began_us;
	/* It was told to change nothing, although the server may. */
	bool only_reads;
	/* It waits for another server to lend its pool. */
	atomic_bool is_borrowing;
	/* The command has read input that cannot be read again. */
	bool has_read_a_stream;
	/* The command has failed for lack of room, and is being repeated with no undo point. */
	bool is_short_of_room;

	pthread_mutex_t error_lock;
	/* The latest failure. */
	struct error error;
};

/* With `threaded` false, tasks run on the caller's thread, in a repeatable order. */
int env_init(struct env *env, bool threaded);
void env_destroy(struct env *env);
/* Makes an env for a thread of a server. It shares the tasks, and needs no env_destroy. */
void env_branch(struct env *env, struct env *branch);
/* The thread, and the tasks that it starts, now work for `branch`. Returns the one before. */
struct env *env_work_for(struct env *env, struct env *branch);

/* The env that this thread works for. */
static inline struct env *env_here(struct env *env)
{
	struct env *branch = env->turns ? tasks_context(env->tasks) : NULL;

	return branch ? branch : env;
}

static inline atomic_bool *env_stop_flag(struct env *env)
{
	return &env_here(env)->stop;
}

/* Records a failure and evaluates to its code: `return fail(env, ERR_IO, "...")`. */
#define fail(env, code, ...) (env_set_error(env, code, NULL, __VA_ARGS__), (int)(code))
/* The same with a next step. The hint is plain text; for a formatted one call env_hint after. */
#define fail_hint(env, code, hint, ...) (env_set_error(env, code, hint, __VA_ARGS__), (int)(code))
#define fail_memory(env) fail(env, ERR_NO_MEMORY, "out of memory")
/* The metadata passed its checksums, yet cannot be right. */
#define fail_corrupt(env, ...)                                                              \
	fail_hint(env, ERR_CORRUPT, "Export what you can, and run `mraid check --repair`.", \
		  __VA_ARGS__)
/* Appends ": " and the text of errno `number`, and picks the code from it. Never 0. */
#define fail_errno(env, number, ...) never_zero(env_set_errno(env, number, __VA_ARGS__))

static inline int never_zero(int err)
{
	return err ? err : ERR_IO;
}

void env_set_error(struct env *env, enum err code, const char *hint, const char *format, ...)
	PRINTF_LIKE(4, 5);
int env_set_errno(struct env *env, int number, const char *format, ...) PRINTF_LIKE(3, 4);
void env_hint(struct env *env, const char *format, ...) PRINTF_LIKE(2, 3);
/* Puts "<text>: " before the latest failure's message. */
void env_error_context(struct env *env, const char *format, ...) PRINTF_LIKE(2, 3);

/* For clean-up after a failure, which must not take its place. */
struct error env_error(struct env *env);
void env_restore_error(struct env *env, const struct error *error);

void env_warn(struct env *env, const char *format, ...) PRINTF_LIKE(2, 3);
void env_progress(struct env *env, const char *activity, uint64_t done_bytes, uint64_t total_bytes);
void env_progress_end(struct env *env);

/* ERR_INTERRUPTED once `stop` is set, else 0. */
int env_check_stop(struct env *env);
/* Sleeps, but not past a stop. */
int env_sleep_us(struct env *env, uint64_t duration_us);

static inline uint64_t env_now_us(const struct env *env)
{
	return env->clock->now_us(env->clock);
}

static inline uint64_t env_wall_ms(const struct env *env)
{
	return env->clock->wall_ms(env->clock);
}
