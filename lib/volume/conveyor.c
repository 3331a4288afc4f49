#include "volume/conveyor.h"

#include <stdlib.h>

#include "raid/tally.h"

/* What one request to one drive should carry, at least. */
#define COLUMN_BYTES (256 * KIB)
#define MEMORY_BYTES (64 * MIB)
/* Enough that one is read while the one before it is worked on and written. */
#define JOBS_PER_EXTENT 4U

/* The columns of the jobs that have ended, the latest on top. */
struct spare_columns {
	pthread_mutex_t lock;
	unsigned count;
	struct buffer *columns[CONVEYOR_JOBS_MAX][WIDTH_MAX];
};

static void spare_columns_destroy(struct spare_columns *spare_columns)
{
	for (unsigned i = 0; spare_columns && i < spare_columns->count; i++)
		for (unsigned member = 0; member < WIDTH_MAX; member++)
			buffer_release(spare_columns->columns[i][member]);
	free(spare_columns);
}

static size_t job_bytes(const struct store *store, size_t column_bytes)
{
	return store_width(store) * column_bytes;
}

size_t conveyor_column_bytes(const struct geometry *geometry)
{
	return MAX(COLUMN_BYTES, geometry->chunk_bytes);
}

static void choose_sizes(struct conveyor *conveyor, enum conveyor_pace pace)
{
	struct store *store = conveyor->store;
	const unsigned drives = store->array->count;
	const unsigned lanes = (unsigned)divide_up(drives, store_width(store));
	const size_t doubled = 2 * conveyor->column_bytes;
	unsigned wanted = pace == PACE_SCATTERED ? 2 * drives : 3 * lanes;

	if (conveyor->computes_only) {
		/* With nothing to wait for, just enough that no processor runs out of jobs. */
		wanted = 4 * tasks_processors(store->env->tasks);
	} else if (pace == PACE_BURSTS) {
		conveyor->has_bursts = true;
		conveyor->window = CONVEYOR_JOBS_MAX;
		conveyor->depth = JOBS_PER_EXTENT;
		return;
	} else if (pace != PACE_OUTPUT && !array_has_remote_drive(store->array) &&
		   doubled / store->geometry.chunk_bytes <= RUN_ROWS_MAX &&
		   store->geometry.chunk_bytes <= COLUMN_BYTES &&
		   job_bytes(store, doubled) * wanted <= MEMORY_BYTES) {
		/* A local disk is quick enough that handing requests to its threads shows. */
		conveyor->column_bytes = doubled;
		wanted = pace == PACE_STREAM ? wanted : drives;
	}
	conveyor->window = (unsigned)CLAMP(MEMORY_BYTES / job_bytes(store, conveyor->column_bytes),
					   1, MIN(wanted, CONVEYOR_JOBS_MAX));
}

void conveyor_init(struct conveyor *conveyor, struct store *store, enum conveyor_pace pace,
		   int (*work)(struct conveyor *conveyor, struct job *job),
		   int (*finish)(struct conveyor *conveyor, struct job *job))
{
	*conveyor = (struct conveyor){ .store = store,
				       .work = work,
				       .finish = finish,
				       .column_bytes = conveyor_column_bytes(&store->geometry),
				       .computes_only = array_is_memory(store->array),
				       .window = 2 };
	if (tasks_are_threaded(store->env->tasks))
		choose_sizes(conveyor, pace);
}

void conveyor_keep_order(struct conveyor *conveyor, unsigned extents)
{
	conveyor->depth = conveyor->computes_only ? 0 : JOBS_PER_EXTENT * extents;
}

static void await_job(const struct conveyor *conveyor, const struct job *job)
{
	struct env *env = conveyor->store->env;
	const bool is_loose = turns_loosen(env->turns);

	task_wait(env->tasks, &job->task);
	turns_tighten(env->turns, is_loose);
}

/* Until only the latest `running` can be running. It finishes none. */
static void await_all_but(const struct conveyor *conveyor, unsigned running)
{
	const struct job *job = conveyor->oldest;

	for (unsigned left = conveyor->started; left > running; left--, job = job->next)
		await_job(conveyor, job);
}

static struct job *take_oldest(struct conveyor *conveyor)
{
	struct job *job = conveyor->oldest;

	await_job(conveyor, job);
	conveyor->oldest = job->next;
	conveyor->started--;
	return job;
}

static void count_wear(struct conveyor *conveyor, const struct job *job)
{
	tally_add_run(conveyor->store->tally, job->run);
	tally_add_run(conveyor->store->tally, job->other);
}

void conveyor_destroy(struct conveyor *conveyor)
{
	if (conveyor->started > 0) {
		const struct error error = env_error(conveyor->store->env);

		while (conveyor->started > 0)
			count_wear(conveyor, take_oldest(conveyor));
		env_restore_error(conveyor->store->env, &error);
	}
	for (unsigned i = 0; conveyor->jobs && i < conveyor->window; i++) {
		run_destroy(conveyor->jobs[i].run);
		run_destroy(conveyor->jobs[i].other);
		cargo_free(&conveyor->jobs[i].cargo);
	}
	free(conveyor->jobs);
	conveyor->jobs = conveyor->idle = NULL;
	spare_columns_destroy(conveyor->spare_columns);
	conveyor->spare_columns = NULL;
	arena_release(conveyor->arena);
	conveyor->arena = NULL;
}

void conveyor_forget_keys(struct conveyor *conveyor)
{
	for (unsigned i = 0; conveyor->jobs && i < conveyor->window; i++)
		stripe_cipher_free(&conveyor->jobs[i].cargo.codec.cipher);
}

static int finish_oldest(struct conveyor *conveyor)
{
	struct job *job = take_oldest(conveyor);

	count_wear(conveyor, job);
	if (job->error.code)
		env_restore_error(conveyor->store->env, &job->error);
	const int err = job->error.code ? (int)job->error.code : conveyor->finish(conveyor, job);

	conveyor->failed |= err != 0;
	job->next = conveyor->idle;
	conveyor->idle = job;
	if (!err && job->goes_again)
		conveyor_start(conveyor, job);
	return err;
}

static bool prepare_run(const struct conveyor *conveyor, struct run **run)
{
	struct store *store = conveyor->store;

	if (*run && (*run)->arena == conveyor->arena) {
		run_reset(*run);
		return true;
	}
	run_destroy(*run);
	*run = run_create(store->array, RUN_ROWS_MAX, conveyor->column_bytes);
	if (*run)
		(*run)->arena = conveyor->arena;
	return *run != NULL;
}

/* Both only save time, so without memory it goes on without them. */
static void prepare_overlap(struct conveyor *conveyor)
{
	conveyor->spare_columns = malloc(sizeof(*conveyor->spare_columns));
	if (!conveyor->spare_columns)
		return;
	pthread_mutex_init(&conveyor->spare_columns->lock, NULL);
	conveyor->spare_columns->count = 0;
	conveyor->arena = arena_create(
		MIN(2 * job_bytes(conveyor->store, conveyor->column_bytes) * conveyor->window,
		    MEMORY_BYTES));
}

int conveyor_next(struct conveyor *conveyor, struct job **job)
{
	struct store *store = conveyor->store;
	int err = env_check_stop(store->env);

	if (!err)
		err = store_confirm_claim(store);

	while (!err && conveyor->started == conveyor->window)
		err = finish_oldest(conveyor);
	if (err)
		return err;
	if (!conveyor->jobs) {
		conveyor->jobs = calloc(conveyor->window, sizeof(*conveyor->jobs));
		for (unsigned i = 1; conveyor->jobs && i < conveyor->window; i++)
			conveyor->jobs[i - 1].next = &conveyor->jobs[i];
		conveyor->idle = conveyor->jobs;
	}
	struct job *next = conveyor->idle;

	if (!next)
		return fail_memory(store->env);
	if (conveyor->started > 0 && !conveyor->spare_columns &&
	    tasks_are_threaded(store->env->tasks))
		prepare_overlap(conveyor);
	/* The other first, as it may have borrowed the columns. */
	if (!prepare_run(conveyor, &next->other) || !prepare_run(conveyor, &next->run))
		return fail_memory(store->env);
	next->conveyor = conveyor;
	next->shares_columns = next->shares_other_columns = false;
	next->owner = NULL;
	next->mask = 0;
	next->cargo.is_placed = false;
	*job = next;
	return 0;
}

bool job_has_room(const struct job *job, uint32_t stripe_bytes)
{
	const struct run *run = job->run;

	return run->count == 0 || cargo_stripe_bytes(run, run->count) + stripe_bytes <=
					  job_bytes(job->conveyor->store, run->column_bytes);
}

static void work(struct job *job)
{
	const int err = job->conveyor->work(job->conveyor, job);

	if (err)
		job->error = env_error(job->conveyor->store->env);
	job->error.code = (enum err)err;
}

static void work_with_spare_columns(struct spare_columns *spare_columns, struct job *job)
{
	struct buffer **columns = (job->shares_columns ? job->run : job->other)->columns;
	struct buffer *own[WIDTH_MAX];

	memcpy(own, columns, sizeof(own));
	memset(columns, 0, sizeof(own));
	pthread_mutex_lock(&spare_columns->lock);
	if (spare_columns->count > 0)
		memcpy(columns, spare_columns->columns[--spare_columns->count], sizeof(own));
	pthread_mutex_unlock(&spare_columns->lock);

	work(job);

	run_drop_shared_columns(job->other);
	if (job->shares_columns)
		run_drop_shared_columns(job->run);
	pthread_mutex_lock(&spare_columns->lock);
	memcpy(spare_columns->columns[spare_columns->count++], columns, sizeof(own));
	pthread_mutex_unlock(&spare_columns->lock);
	memcpy(columns, own, sizeof(own));
}

static void run_job(struct task *task)
{
	struct job *job = CONTAINER_OF(task, struct job, task);

	/* A run has the arena only if it was made after the spare columns. */
	if ((job->shares_columns || job->shares_other_columns) && job->run->arena)
		work_with_spare_columns(job->conveyor->spare_columns, job);
	else
		work(job);
	flight_end(job->conveyor->store->env->turns, job->era);
}

static void enqueue(struct conveyor *conveyor, struct job *job)
{
	struct job **link = &conveyor->idle;

	while (*link != job)
		link = &(*link)->next;
	*link = job->next;
	*(conveyor->started++ == 0 ? &conveyor->oldest : &conveyor->newest->next) = job;
	conveyor->newest = job;
	job->goes_again = false;
	job->era = flight_begin(conveyor->store->env->turns);
}

void conveyor_start(struct conveyor *conveyor, struct job *job)
{
	job->task.run = run_job;
	job->task.computes_only = conveyor->computes_only;
	if (conveyor->depth)
		await_all_but(conveyor, conveyor->depth - 1);
	enqueue(conveyor, job);
	task_start(conveyor->store->env->tasks, &job->task);
}

int conveyor_finish_with(struct conveyor *conveyor, struct job *job)
{
	if (conveyor->started > 0) {
		conveyor_start(conveyor, job);
	} else {
		struct turns *turns = conveyor->store->env->turns;

		enqueue(conveyor, job);
		const bool is_loose = turns_loosen(turns);

		run_job(&job->task);
		turns_tighten(turns, is_loose);
	}
	return conveyor_drain(conveyor);
}

int conveyor_drain(struct conveyor *conveyor)
{
	int err = 0;

	if (conveyor->has_bursts)
		await_all_but(conveyor, 0);
	while (!err && conveyor->started > 0)
		err = finish_oldest(conveyor);
	return err;
}
