#include "cli/parse.h"

#include <ctype.h>
#include <string.h>
#include <sys/stat.h>

#include "cli/suggest.h"

bool word_looks_like_option(const char *word)
{
	return word[0] == '-' && word[1] && !isdigit((unsigned char)word[1]);
}

/* The command's own options, then the global ones, then NULL. */
static const struct param *option_at(const struct parser *parser, size_t index)
{
	const struct command *const tables[] = { path_end(&parser->args.path), &global_options };

	for (size_t table = 0; table < ARRAY_SIZE(tables); table++)
		for (size_t i = 0; i < tables[table]->param_count; i++)
			if (param_is_option(&tables[table]->params[i]) && index-- == 0)
				return &tables[table]->params[i];
	return NULL;
}

const struct param *parser_long_option(const struct parser *parser, const char *word)
{
	const size_t length = strcspn(word, "=");
	const struct param *option;

	for (size_t i = 0; (option = option_at(parser, i)); i++)
		if (strncmp(option->name, word, length) == 0 && !option->name[length])
			break;
	return option;
}

static const struct param *short_option(const struct parser *parser, char letter)
{
	const struct param *option;

	for (size_t i = 0; (option = option_at(parser, i)); i++)
		if (option->letter == letter)
			break;
	return option;
}

static int add(struct parser *parser, const struct param *param, const char *text)
{
	struct args *args = &parser->args;

	if (!vector_make_room(&args->items, args->count, sizeof(*args->items)))
		return fail_memory(parser->env);
	args->items[args->count++] = (struct arg){ .param = param, .text = text };
	if (!command_param(&global_options, param->name))
		parser->command_settled = true;
	return 0;
}

static int refuse_option(const struct parser *parser, const char *word)
{
	struct phrase name;
	struct suggestion suggestion;
	const struct param *option;
	int err;

	copy_text(name.text, MIN(strcspn(word, "=") + 1, sizeof(name.text)), word);
	suggestion = suggestion_for(name.text);
	for (size_t i = 0; (option = option_at(parser, i)); i++)
		suggestion_consider(&suggestion, option->name);
	err = fail(parser->env, ERR_USAGE, "unknown option \"%s\"", name.text);
	suggestion_hint(parser->env, &suggestion);
	return err;
}

/* `value` is NULL unless it was part of the same word. */
static int take_option(struct parser *parser, const struct param *option, const char *value)
{
	if (option->kind == VALUE_NONE && value)
		return fail(parser->env, ERR_USAGE, "%s takes no value", option->name);
	if (option->kind == VALUE_NONE || value)
		return add(parser, option, value ? value : "");
	parser->pending = option;
	return 0;
}

static int take_long_option(struct parser *parser, const char *word)
{
	const struct param *option = parser_long_option(parser, word);
	const char *equals = strchr(word, '=');

	if (!option)
		return refuse_option(parser, word);
	return take_option(parser, option, equals ? equals + 1 : NULL);
}

static int take_short_options(struct parser *parser, const char *word)
{
	int err = 0;

	for (const char *at = word + 1; *at && !err; at++) {
		const struct param *option = short_option(parser, *at);

		if (!option)
			return refuse_option(parser, word);
		if (option->kind != VALUE_NONE)
			return take_option(parser, option, at[1] ? at + 1 + (at[1] == '=') : NULL);
		err = take_option(parser, option, NULL);
	}
	return err;
}

int parse_command_word(struct env *env, struct command_path *path, const char *word)
{
	const struct command *command = command_subcommand(path_end(path), word);
	struct suggestion suggestion = suggestion_for(word);
	int err;

	if (command) {
		*path = path_down(path, command);
		return 0;
	}
	for (const struct command *const *sub = subcommands_of(path_end(path)); *sub; sub++)
		if (!(*sub)->hidden)
			suggestion_consider(&suggestion, (*sub)->name);
	if (path->depth == 1)
		err = fail(env, ERR_USAGE, "unknown command \"%s\"", word);
	else
		err = fail(env, ERR_USAGE, "%s has no command \"%s\"", path_end(path)->name, word);
	suggestion_hint(env, &suggestion);
	return err;
}

static int take_command(struct parser *parser, const char *word)
{
	const int err = parse_command_word(parser->env, &parser->args.path, word);

	if (path_end(&parser->args.path)->takes_no_options)
		parser->options_ended = true;
	return err;
}

bool parser_takes_subcommand(const struct parser *parser)
{
	const struct command *command = path_end(&parser->args.path);

	if (!command->run)
		return true;
	/* After "--", an argument may be spelt like a subcommand. */
	return command->subcommands && !parser->command_settled && !parser->options_ended;
}

static bool is_directory(const char *path)
{
	struct stat status;

	return stat(path, &status) == 0 && S_ISDIR(status.st_mode);
}

static int take_word(struct parser *parser, const char *word)
{
	const struct command *command = path_end(&parser->args.path);
	const struct param *argument = command_argument(command, parser->argument_count);

	if (parser_takes_subcommand(parser) && (!argument || command_subcommand(command, word)))
		return take_command(parser, word);
	if (!argument)
		return fail_hint(parser->env, ERR_USAGE,
				 is_directory(word) && command->needs >= NEEDS_LOOK
					 ? "A pool is given with -p DIR."
					 : NULL,
				 "unexpected argument \"%s\"", word);
	parser->argument_count++;
	return add(parser, argument, word);
}

struct parser parser_start(struct env *env, const struct command *root, const char *program)
{
	struct parser parser = { .env = env, .args.path = path_of(root) };
	const char *name = basename(program);
	const size_t length = strlen(root->name);

	/* Any other name, such as mraid-0.1.0, is just the program. */
	if (strncmp(name, root->name, length) == 0 && name[length] == '-' &&
	    command_subcommand(root, name + length + 1))
		take_command(&parser, name + length + 1);
	return parser;
}

int parser_feed(struct parser *parser, const char *word)
{
	const struct param *pending = parser->pending;

	/* Unlike getopt: a forgotten value must not swallow the --dry-run that follows. */
	if (pending && word_looks_like_option(word))
		return parser_finish(parser);
	parser->pending = NULL;
	if (pending)
		return add(parser, pending, word);
	if (parser->options_ended || !word_looks_like_option(word))
		return take_word(parser, word);
	if (strcmp(word, "--") == 0) {
		parser->options_ended = true;
		return 0;
	}
	return word[1] == '-' ? take_long_option(parser, word) : take_short_options(parser, word);
}

int parser_finish(const struct parser *parser)
{
	const struct param *option = parser->pending;

	return option ? fail(parser->env, ERR_USAGE, "%s needs a value", option->name) : 0;
}

bool words_ask_for_json(size_t count, const char *const *words)
{
	for (size_t i = 1; i < count && strcmp(words[i], "--") != 0; i++)
		if (strcmp(words[i], "--json") == 0)
			return true;
	return false;
}
