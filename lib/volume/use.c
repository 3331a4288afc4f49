#include "volume/use.h"

#include "volume/stage.h"

static const char job_hint[] = "Repeat it when that has ended. `mraid jobs` lists what runs.";

int use_begin(struct pool *pool, uint64_t family)
{
	if (!vector_make_room(&pool->open_families, pool->open_count, sizeof(family)))
		return fail_memory(pool->env);
	pool->open_families[pool->open_count++] = family;
	return 0;
}

static size_t find_open(const struct pool *pool, uint64_t family)
{
	size_t index = 0;

	while (index < pool->open_count && pool->open_families[index] != family)
		index++;
	return index;
}

void use_end(struct pool *pool, uint64_t family)
{
	const size_t index = find_open(pool, family);

	if (index < pool->open_count)
		pool->open_families[index] = pool->open_families[--pool->open_count];
}

int use_check_unstaged(struct pool *pool, const struct volume *volume)
{
	for (const struct stage *stage = pool->stages; pool->env->turns && stage;
	     stage = stage->next)
		if (stage->volume == volume && !stage->published && !stage_is_mine(stage))
			return fail_hint(pool->env, ERR_TRY_AGAIN, job_hint,
					 "volume '%s' is busy: another command is writing to it",
					 volume->name);
	return 0;
}

static bool has_abandoned_writes(const struct pool *pool, const struct volume *volume)
{
	return pool->env->turns && pool->unsaved.are_abandoned &&
	       pool->unsaved.are_abandoned(pool->unsaved.context, volume->family);
}

int use_check_replaceable(struct pool *pool, const struct volume *volume)
{
	if (has_abandoned_writes(pool, volume))
		return fail_hint(pool->env, ERR_TRY_AGAIN,
				 "See `mraid status`. To delete or shrink it, outside a batch, "
				 "drops them.",
				 "volume '%s' of pool %s is busy: it has writes that cannot be "
				 "committed",
				 volume->name, pool_name(pool));
	if (find_open(pool, volume->family) < pool->open_count)
		return fail_hint(pool->env, ERR_TRY_AGAIN,
				 "Disconnect it, and repeat. `mraid status` lists the clients.",
				 "%s '%s' of pool %s is busy: a client has it open",
				 volume_noun(volume), volume->name, pool_name(pool));
	return use_check_unstaged(pool, volume);
}

/* A batch may yet be undone, and the writes could not be brought back. */
int use_check_shrinkable(struct pool *pool, const struct volume *volume)
{
	return pool->store->holds == 0 && has_abandoned_writes(pool, volume)
		       ? use_check_unstaged(pool, volume)
		       : use_check_replaceable(pool, volume);
}

int use_drop_abandoned(struct pool *pool, const struct volume *volume, int err)
{
	if (err || !has_abandoned_writes(pool, volume))
		return err;
	pool->unsaved.drop(pool->unsaved.context, volume->family);
	env_warn(pool->env, "dropped the writes to volume '%s' that could not be committed",
		 volume->name);
	return 0;
}

static bool is_being_read(const struct pool *pool, const struct volume *volume)
{
	for (const struct instant *instant = pool->instants; instant; instant = instant->newer)
		if (instant->volume == volume)
			return true;
	return false;
}

bool use_is_open(const struct pool *pool, const struct volume *volume)
{
	return find_open(pool, volume->family) < pool->open_count;
}

bool use_is_cloned(struct pool *pool, const struct volume *volume)
{
	return volume_is_snapshot(volume) && pool->is_cloning && pool->is_cloning(pool, volume);
}

bool use_is_idle(struct pool *pool, const struct volume *volume)
{
	return !use_is_open(pool, volume) && !is_being_read(pool, volume) &&
	       !use_is_cloned(pool, volume);
}

int use_check_deletable(struct pool *pool, const struct volume *volume)
{
	if (is_being_read(pool, volume))
		return fail_hint(pool->env, ERR_TRY_AGAIN, job_hint,
				 "%s '%s' is busy: another command is reading it",
				 volume_noun(volume), volume->name);
	return use_check_shrinkable(pool, volume);
}
