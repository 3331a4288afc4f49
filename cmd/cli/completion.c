#include "cli/completion.h"

#include <stdlib.h>
#include <string.h>

#include "cli/escape.h"
#include "cli/parse.h"

void completions_add(struct completions *found, const char *name, const char *summary)
{
	const char *typed = found->prefix + found->lead_length;
	char *word;

	if (strncmp(name, typed, strlen(typed)) != 0 || escape_is_needed(name))
		return;
	/* Tab must not turn a volume that is called --force into that option. */
	if (found->shuns_options && word_looks_like_option(name))
		return;
	if (!vector_make_room(&found->items, found->count, sizeof(*found->items)) ||
	    asprintf(&word, "%.*s%s", (int)found->lead_length, found->prefix, name) < 0) {
		found->out_of_memory = true;
		return;
	}
	found->items[found->count++] = (struct completion){ word, summary };
}

void completions_free(struct completions *found)
{
	for (size_t i = 0; i < found->count; i++)
		free(found->items[i].word);
	free(found->items);
	*found = (struct completions){ 0 };
}

static void add_subcommands(struct completions *found, const struct command *command)
{
	for (const struct command *const *sub = subcommands_of(command); *sub; sub++)
		if (!(*sub)->hidden)
			completions_add(found, (*sub)->name, (*sub)->summary);
}

static void add_help_topics(struct completions *found, const struct args *args)
{
	const struct command *command = args->path.steps[0];

	for (size_t i = 0; i < args->count && command; i++)
		if (args->items[i].param->kind == VALUE_COMMAND)
			command = command_subcommand(command, args->items[i].text);
	if (command)
		add_subcommands(found, command);
}

static bool is_worth_offering(const struct args *args, const struct param *option)
{
	if (strcmp(option->name, "--dry-run") == 0 && !path_end(&args->path)->dry_run)
		return args->path.depth == 1;
	for (size_t i = 0; i < args->count; i++) {
		const struct param *given = args->items[i].param;

		if (given == option ? !option->repeats
				    : option->one_of && option->one_of == given->one_of)
			return false;
	}
	return true;
}

static void add_options(struct completions *found, const struct args *args,
			const struct command *table)
{
	for (size_t i = 0; i < table->param_count; i++) {
		const struct param *param = &table->params[i];

		if (param_is_option(param) && is_worth_offering(args, param))
			completions_add(found, param->name, param->help);
	}
}

/* A warning in the middle of a half-typed line would garble it, so the pool is asked in silence. */
static void add_pool_names(struct cli *cli, const struct args *args, enum value_kind kind,
			   struct completions *found)
{
	const struct observer observer = cli->env->observer;
	struct options options = cli->options;

	if (!cli->hooks.names || options_apply(cli->env, &options, args) != 0)
		return;
	cli->env->observer = (struct observer){ 0 };
	cli->hooks.names(cli, &options, kind, found);
	cli->env->observer = observer;
}

static void add_values(struct cli *cli, const struct args *args, const struct param *param,
		       struct completions *found)
{
	switch (param->kind) {
	case VALUE_CHOICE:
		for (const char *const *choice = param->choices; *choice; choice++)
			completions_add(found, *choice, "");
		break;
	case VALUE_COMMAND:
		add_help_topics(found, args);
		break;
	case VALUE_FILE:
		found->paths = PATHS_FILES;
		break;
	case VALUE_DIRECTORY:
	case VALUE_POOL:
		found->paths = PATHS_DIRECTORIES;
		break;
	case VALUE_DRIVE:
		found->paths = strchr(found->prefix, '/') ? PATHS_FILES : PATHS_NONE;
		/* fall through */
	case VALUE_VOLUME:
	case VALUE_EXTENT:
	case VALUE_GROUP:
	case VALUE_POLICY:
	case VALUE_SETTING:
		add_pool_names(cli, args, param->kind, found);
		break;
	default:
		break;
	}
}

static void add_for_option_word(struct cli *cli, const struct parser *parser,
				struct completions *found)
{
	const char *equals = strchr(found->prefix, '=');
	const struct param *option = parser_long_option(parser, found->prefix);

	if (!equals) {
		add_options(found, &parser->args, path_end(&parser->args.path));
		add_options(found, &parser->args, &global_options);
	} else if (option) {
		found->lead_length = (size_t)(equals + 1 - found->prefix);
		add_values(cli, &parser->args, option, found);
	}
}

static void add_candidates(struct cli *cli, const struct parser *parser, struct completions *found)
{
	const struct command *command = path_end(&parser->args.path);
	const struct param *argument = command_argument(command, parser->argument_count);

	if (parser->pending) {
		found->shuns_options = true;
		add_values(cli, &parser->args, parser->pending, found);
	} else if (found->prefix[0] == '-' && !parser->options_ended) {
		add_for_option_word(cli, parser, found);
	} else {
		found->shuns_options = argument && !parser->options_ended;
		if (parser_takes_subcommand(parser))
			add_subcommands(found, command);
		if (argument)
			add_values(cli, &parser->args, argument, found);
		else if (!parser->options_ended && !parser_takes_subcommand(parser))
			add_options(found, &parser->args, command);
	}
}

static int compare_words(const void *a, const void *b)
{
	return strcmp(((const struct completion *)a)->word, ((const struct completion *)b)->word);
}

static void sort_unique(struct completions *found)
{
	size_t kept = 1;

	if (found->count == 0)
		return;
	qsort(found->items, found->count, sizeof(*found->items), compare_words);
	for (size_t i = 1; i < found->count; i++) {
		if (compare_words(&found->items[kept - 1], &found->items[i]) == 0)
			free(found->items[i].word);
		else
			found->items[kept++] = found->items[i];
	}
	found->count = kept;
}

int complete(struct cli *cli, size_t count, const char *const *words, struct completions *found)
{
	struct parser parser;

	*found = (struct completions){ .prefix = "" };
	if (count < 2)
		return 0;
	found->prefix = words[count - 1];
	parser = parser_start(cli->env, cli->root, words[0]);
	/* A mistake earlier in the line should not stop help with this word. */
	for (size_t i = 1; i + 1 < count; i++)
		found->out_of_memory |= parser_feed(&parser, words[i]) == ERR_NO_MEMORY;
	add_candidates(cli, &parser, found);
	sort_unique(found);
	args_free(&parser.args);
	return found->out_of_memory ? fail_memory(cli->env) : 0;
}
