#include "cli/validate.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "base/units.h"
#include "cli/suggest.h"

static bool parse_percent(const char *text, uint64_t *parts)
{
	struct phrase with_sign = { "" };

	phrase_add(&with_sign, "", text);
	if (!strchr(text, '%'))
		phrase_add(&with_sign, "", "%");
	return strchr(with_sign.text, '%') && parse_ratio(with_sign.text, parts);
}

static bool parse_hex(const char *text, uint64_t *number)
{
	const char *digits = strncasecmp(text, "0x", 2) == 0 ? text + 2 : text;
	const size_t length = strspn(digits, "0123456789abcdefABCDEF");

	*number = strtoull(digits, NULL, 16);
	return length >= 1 && length <= 16 && !digits[length];
}

static bool parse_choice(const char *text, const char *const *choices, uint64_t *index)
{
	for (*index = 0; choices[*index]; ++*index)
		if (strcmp(text, choices[*index]) == 0)
			return true;
	return false;
}

static bool parse_extent(const char *text, uint64_t *index)
{
	const char *colon = strrchr(text, ':');

	return colon && colon != text && parse_count(colon + 1, index);
}

static bool parse_value(struct arg *arg)
{
	switch (arg->param->kind) {
	case VALUE_NONE:
	case VALUE_TEXT:
		return true;
	case VALUE_SIZE:
		return parse_size(arg->text, &arg->number);
	case VALUE_TIME:
		return parse_duration(arg->text, &arg->number);
	case VALUE_COUNT:
		return parse_count(arg->text, &arg->number);
	case VALUE_PERCENT:
		return parse_percent(arg->text, &arg->number) && arg->number <= PARTS_PER_UNIT;
	case VALUE_RATIO:
		return parse_ratio(arg->text, &arg->number) && arg->number <= PARTS_PER_UNIT;
	case VALUE_HEX:
		return parse_hex(arg->text, &arg->number);
	case VALUE_CHOICE:
		return parse_choice(arg->text, arg->param->choices, &arg->number);
	case VALUE_EXTENT:
		return parse_extent(arg->text, &arg->number);
	default:
		return arg->text[0] != '\0';
	}
}

static int refuse_value(struct env *env, const struct arg *arg)
{
#define X(kind, placeholder, expected) [kind] = (expected),
	static const char *const expectations[] = { VALUE_KINDS(X) };
#undef X
	const struct param *param = arg->param;
	struct suggestion suggestion = suggestion_for(arg->text);
	struct phrase choices = { "" };
	struct phrase expected = { "" };
	int err;

	for (const char *const *choice = param->choices; choice && *choice; choice++) {
		phrase_add(&choices, ", ", *choice);
		suggestion_consider(&suggestion, *choice);
	}
	phrase_add(&expected, "", expectations[param->kind]);
	if (param->choices)
		phrase_add(&expected, " ", choices.text);
	err = fail(env, ERR_USAGE, "%s must be %s, not \"%s\"", param->name, expected.text,
		   arg->text);
	suggestion_hint(env, &suggestion);
	return err;
}

static struct short_text bound_text(enum value_kind kind, uint64_t bound)
{
	struct short_text count;

	if (kind == VALUE_SIZE)
		return size_text(bound);
	if (kind == VALUE_TIME)
		return duration_text(bound);
	format_text(count.text, sizeof(count.text), "%" PRIu64, bound);
	return count;
}

static int check_value(struct env *env, struct arg *arg)
{
	const struct param *param = arg->param;

	if (!parse_value(arg))
		return refuse_value(env, arg);
	if (arg->number < param->min)
		return fail(env, ERR_USAGE, "%s must be at least %s, not %s", param->name,
			    bound_text(param->kind, param->min).text, arg->text);
	if (param->max && arg->number > param->max)
		return fail(env, ERR_USAGE, "%s must be at most %s, not %s", param->name,
			    bound_text(param->kind, param->max).text, arg->text);
	return 0;
}

static bool are_alternatives(const struct param *a, const struct param *b)
{
	return a == b || (a->one_of && a->one_of == b->one_of);
}

static int check_company(struct env *env, const struct args *args, const struct param *param)
{
	const struct command *command = path_end(&args->path);

	if (!param->repeats && param->kind != VALUE_NONE && args_times_given(args, param->name) > 1)
		return fail(env, ERR_USAGE, "%s is given more than once", param->name);
	for (size_t i = 0; i < command->param_count; i++) {
		const struct param *other = &command->params[i];

		if (other != param && are_alternatives(param, other) && args_has(args, other->name))
			return fail(env, ERR_USAGE, "%s cannot be used with %s", param->name,
				    other->name);
	}
	if (param->needs && !args_has(args, param->needs))
		return fail(env, ERR_USAGE, "%s needs %s", param->name, param->needs);
	return 0;
}

static int check_present(struct env *env, const struct args *args, const struct param *param)
{
	const struct command *command = path_end(&args->path);
	struct phrase names = { "" };

	for (size_t i = 0; i < command->param_count; i++) {
		const struct param *other = &command->params[i];

		if (!are_alternatives(param, other))
			continue;
		if (args_has(args, other->name))
			return 0;
		phrase_add(&names, " or ", other->name);
	}
	return fail(env, ERR_USAGE, "missing %s", names.text);
}

static int refuse_bare(struct env *env, const struct command_path *path)
{
	struct phrase names = { "" };

	if (path->depth == 1)
		return fail(env, ERR_USAGE, "no command given");
	for (const struct command *const *sub = subcommands_of(path_end(path)); *sub; sub++)
		if (!(*sub)->hidden)
			phrase_add(&names, ", ", (*sub)->name);
	return fail(env, ERR_USAGE, "%s needs one of: %s", path_end(path)->name, names.text);
}

static bool has_own_option(const struct args *args)
{
	const struct command *command = path_end(&args->path);

	for (size_t i = 0; i < command->param_count; i++)
		if (param_is_option(&command->params[i]) && args_has(args, command->params[i].name))
			return true;
	return false;
}

int args_validate(struct env *env, struct args *args)
{
	const struct command *command = path_end(&args->path);
	int err = command->run ? 0 : refuse_bare(env, &args->path);

	for (size_t i = 0; i < args->count && !err; i++) {
		err = check_value(env, &args->items[i]);
		if (!err)
			err = check_company(env, args, args->items[i].param);
	}
	for (size_t i = 0; i < command->param_count && !err; i++)
		if (command->params[i].required)
			err = check_present(env, args, &command->params[i]);
	if (!err && command->without_options && !has_own_option(args))
		args->path.steps[args->path.depth - 1] = command->without_options;
	return err;
}
