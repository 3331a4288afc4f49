#include "archive/manifest.h"

#include <jansson.h>
#include <stdlib.h>

#include "volume/volume.h"

/* Evaluates to 0 or an error. */
#define APPEND(env, array, count, item)                                                         \
	(vector_make_room(&(array), count, sizeof(*(array))) ? ((array)[(count)++] = (item), 0) \
							     : fail_memory(env))

int manifest_keep(struct env *env, struct manifest *manifest, const char **text)
{
	if (!*text)
		return 0;
	char *copy = strdup(*text);
	const int err =
		copy ? APPEND(env, manifest->texts, manifest->text_count, copy) : fail_memory(env);

	if (err)
		free(copy);
	else
		*text = copy;
	return err;
}

bool manifest_find_volume(const struct manifest *manifest, const char *name, size_t *index)
{
	const json_t *found = json_object_get(manifest->volumes_by_name, name);

	*index = (size_t)json_integer_value(found);
	return found != NULL;
}

int manifest_add_volume(struct env *env, struct manifest *manifest, struct saved_volume volume)
{
	size_t other;

	if (manifest->volume_count == (size_t)VOLUMES_MAX)
		return fail(env, ERR_BAD_INPUT, "there are more than %u volumes", VOLUMES_MAX);
	if (manifest_find_volume(manifest, volume.name, &other))
		return fail(env, ERR_BAD_INPUT, "there are two volumes named '%s'", volume.name);
	if (volume_check_name(env, volume.name) != 0)
		return fail(env, ERR_BAD_INPUT, "'%.300s' cannot be the name of a volume",
			    volume.name);
	if (!manifest->volumes_by_name)
		manifest->volumes_by_name = json_object();
	if (json_object_set_new(manifest->volumes_by_name, volume.name,
				json_integer((json_int_t)manifest->volume_count)) != 0)
		return fail_memory(env);
	int err = manifest_keep(env, manifest, &volume.name);

	if (!err)
		err = manifest_keep(env, manifest, &volume.base.name);
	manifest->has_ciphertext |= volume.format.key_id != 0;
	manifest->is_incremental |= volume.base.name != NULL;
	return err ? err : APPEND(env, manifest->volumes, manifest->volume_count, volume);
}

int manifest_add_gap(struct env *env, struct manifest *manifest, struct range gap)
{
	struct saved_volume *volume = &manifest->volumes[manifest->volume_count - 1];

	return ranges_add(&volume->gaps, gap.offset_bytes, gap.length_bytes) ? 0 : fail_memory(env);
}

int manifest_add_group(struct env *env, struct manifest *manifest, struct saved_group group)
{
	const int err = manifest_keep(env, manifest, &group.name);

	return err ? err : APPEND(env, manifest->groups, manifest->group_count, group);
}

int manifest_add_member(struct env *env, struct manifest *manifest, size_t volume)
{
	struct saved_group *group = &manifest->groups[manifest->group_count - 1];

	return APPEND(env, group->members, group->member_count, volume);
}

int manifest_add_key(struct env *env, struct manifest *manifest, struct saved_key key)
{
	struct saved_group *group = &manifest->groups[manifest->group_count - 1];
	int err = manifest_keep(env, manifest, &key.key);

	if (!err)
		err = manifest_keep(env, manifest, &key.value);
	return err ? err : APPEND(env, group->keys, group->key_count, key);
}

int manifest_add_policy(struct env *env, struct manifest *manifest, struct saved_policy policy)
{
	int err = manifest_keep(env, manifest, &policy.name);

	if (!err)
		err = manifest_keep(env, manifest, &policy.volume);
	if (!err)
		err = manifest_keep(env, manifest, &policy.host);
	return err ? err : APPEND(env, manifest->policies, manifest->policy_count, policy);
}

int manifest_add_range(struct env *env, struct manifest *manifest, struct range range)
{
	return ranges_add(&manifest->policies[manifest->policy_count - 1].ranges,
			  range.offset_bytes, range.length_bytes)
		       ? 0
		       : fail_memory(env);
}

void manifest_free(struct manifest *manifest)
{
	for (size_t i = 0; i < manifest->volume_count; i++)
		ranges_free(&manifest->volumes[i].gaps);
	for (size_t i = 0; i < manifest->group_count; i++) {
		free(manifest->groups[i].members);
		free(manifest->groups[i].keys);
	}
	for (size_t i = 0; i < manifest->policy_count; i++)
		ranges_free(&manifest->policies[i].ranges);
	for (size_t i = 0; i < manifest->text_count; i++)
		free(manifest->texts[i]);
	free(manifest->texts);
	free(manifest->volumes);
	free(manifest->groups);
	free(manifest->policies);
	json_decref(manifest->volumes_by_name);
	*manifest = (struct manifest){ 0 };
}

struct entry_path manifest_image_path(const struct manifest *manifest, size_t index)
{
	const struct saved_volume *volume = &manifest->volumes[index];
	const char *name = volume->name;
	const char *suffix = saved_as_image(volume) ? IMAGE_SUFFIX
			     : volume->base.name    ? CHANGES_SUFFIX
						    : ENCRYPTED_SUFFIX;
	struct entry_path path;

	/* tar could not create a file with a longer name. */
	if (strlen(name) + strlen(suffix) < sizeof(path.text))
		format_text(path.text, sizeof(path.text), "%s%s", name, suffix);
	else
		format_text(path.text, sizeof(path.text), "mraid/%zu%s", index, suffix);
	return path;
}
