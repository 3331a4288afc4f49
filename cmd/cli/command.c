#include "cli/command.h"

#include "base/guard.h"

#include <assert.h>
#include <string.h>

static const struct param global_params[] = {
	{ "--pool", VALUE_POOL, "the pool's directory, else $MRAID_POOL", .letter = 'p',
	  .placeholder = "DIR", .repeats = true },
	{ "--json", VALUE_NONE, "print one JSON object" },
	{ "--quiet", VALUE_NONE, "print only what needs attention", .letter = 'q' },
	{ "--dry-run", VALUE_NONE, "say what would happen, and change nothing", .letter = 'n' },
	{ "--allow", VALUE_CHOICE, "waive the guard that a refusal named", .placeholder = "WHAT",
	  .choices = guard_names, .repeats = true },
	{ "--force", VALUE_NONE, "waive every guard, and name each that was met", .letter = 'f' },
	{ "--read-only", VALUE_NONE, "write nothing to any drive, and share the pool" },
	{ "--wait", VALUE_TIME, "wait this long for a busy pool" },
	{ "--host", VALUE_TEXT,
	  "who is asking, for error handling policies; default: the host name",
	  .placeholder = "NAME" },
	{ "--key-file", VALUE_FILE, "the passphrase of encrypted volumes, else $MRAID_KEY_FILE",
	  .placeholder = "FILE" },
	{ "--help", VALUE_NONE, "explain the command", .letter = 'h' },
	{ "--version", VALUE_NONE, "print the release and the disk format", .letter = 'V' },
};

const struct command global_options = { PARAMS(global_params) };

const struct param *command_param(const struct command *command, const char *name)
{
	for (size_t i = 0; i < command->param_count; i++)
		if (strcmp(command->params[i].name, name) == 0)
			return &command->params[i];
	return NULL;
}

const struct param *command_argument(const struct command *command, size_t position)
{
	for (size_t i = 0; i < command->param_count; i++) {
		const struct param *param = &command->params[i];

		if (!param_is_option(param) && (param->repeats || position-- == 0))
			return param;
	}
	return NULL;
}

const struct command *const *subcommands_of(const struct command *command)
{
	static const struct command *const none[] = { NULL };

	return command->subcommands ? command->subcommands : none;
}

const struct command *command_subcommand(const struct command *command, const char *name)
{
	const struct command *const *sub = subcommands_of(command);

	while (*sub && strcmp((*sub)->name, name) != 0)
		sub++;
	return *sub;
}

const char *topic_heading(enum topic topic)
{
#define X(topic, heading) [topic] = (heading),
	static const char *const headings[] = { [TOPIC_OTHER] = "Other commands", TOPICS(X) };
#undef X

	return (size_t)topic < ARRAY_SIZE(headings) ? headings[topic] : NULL;
}

const char *param_placeholder(const struct param *param)
{
#define X(kind, placeholder, expected) [kind] = (placeholder),
	static const char *const placeholders[] = { VALUE_KINDS(X) };
#undef X

	return param->placeholder ? param->placeholder : placeholders[param->kind];
}

void phrase_add(struct phrase *phrase, const char *separator, const char *text)
{
	const size_t length = strlen(phrase->text);

	format_text(phrase->text + length, sizeof(phrase->text) - length, "%s%s",
		    length ? separator : "", text);
}

struct command_path path_of(const struct command *root)
{
	return (struct command_path){ .steps = { root }, .depth = 1 };
}

struct command_path path_down(const struct command_path *path, const struct command *subcommand)
{
	struct command_path longer = *path;

	assert(longer.depth < PATH_DEPTH_MAX);
	longer.steps[longer.depth++] = subcommand;
	return longer;
}

struct phrase path_name(const struct command_path *path, char separator)
{
	struct phrase name = { "" };

	for (size_t i = 0; i < path->depth; i++)
		phrase_add(&name, (char[]){ separator, '\0' }, path->steps[i]->name);
	return name;
}
