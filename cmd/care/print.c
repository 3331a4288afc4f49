#include <inttypes.h>

#include "care/steps.h"
#include "care/visit.h"
#include "common/losses.h"

static bool has_failed(const json_t *duty)
{
	return strcmp(result_text(duty, "outcome"), "failed") == 0;
}

/* Under --quiet, a duty that fails at every run is warned of once. */
static bool is_shown(const struct out *out, const json_t *duty)
{
	return !out->quiet || json_is_true(json_object_get(duty, "is_notable"));
}

static void print_duty(struct out *out, const json_t *duty)
{
	const char *detail = result_text(duty, "detail");

	out_open(out, NULL);
	out_set(out, "name", cell_text(result_text(duty, "name")));
	out_set(out, "outcome", cell_text(result_text(duty, "outcome")));
	out_set(out, "detail", cell_text(detail));
	out_set(out, "size_bytes", cell_bytes(result_number(duty, "size_bytes")));
	if (has_failed(duty) && is_shown(out, duty))
		out_warning(out, detail);
	else if (!out->json && json_is_true(json_object_get(duty, "is_notable")))
		out_attention(out, "%s", detail);
	else
		out_say(out, "%s", detail);
	repeat_losses(out, json_object_get(duty, "lost"));
	out_close(out);
}

static bool was_warned_of(const struct visit *visit, const char *name)
{
	const json_t *duty;
	size_t index;

	json_array_foreach(json_object_get(visit->done, "duties"), index, duty)
		if (strcmp(result_text(duty, "name"), name) == 0 && has_failed(duty) &&
		    is_shown(visit->cli->out, duty))
			return true;
	return false;
}

static void print_problems(const struct visit *visit)
{
	struct out *out = visit->cli->out;
	const char *duty;
	json_t *item;
	size_t index;

	out_open_list(out, "problems");
	json_array_foreach(json_object_get(visit->seen, "problems"), index, item) {
		out_set(out, NULL, cell_text(json_string_value(item)));
		out_say(out, "%s", json_string_value(item));
	}
	json_object_foreach(json_object_get(visit->seen, "failures"), duty, item) {
		out_set(out, NULL, cell_text(json_string_value(item)));
		if (!was_warned_of(visit, duty))
			out_say(out, "%s", json_string_value(item));
	}
	out_close(out);
}

/* Cron mails all that is printed, so under --quiet trouble is told when the hook is. */
static void print_condition(const struct visit *visit)
{
	struct out *out = visit->cli->out;
	const bool is_well = strcmp(visit->condition.name, CONDITION_HEALTHY) == 0;
	const bool quiet = out->quiet;

	out->quiet = quiet && !visit->is_news;
	if (visit->seen && (!is_well || visit->is_news))
		out_say(out, "%s", result_text(visit->seen, "verdict"));
	print_problems(visit);
	if (json_array_size(json_object_get(visit->seen, "problems")) > 0)
		out_say(out, "`mraid status` says what to do.");
	out->quiet = quiet;
}

void visit_print(const struct visit *visit)
{
	struct out *out = visit->cli->out;
	const bool dry_run = visit->cli->options.dry_run;
	const json_t *duties = json_object_get(dry_run ? visit->seen : visit->done, "duties");
	const json_t *duty;
	size_t index;

	out_set(out, "pool", cell_unless_empty(visit->pool_name));
	out_set(out, "health", cell_text(visit_health(visit)));
	out_set(out, "needs_attention",
		cell_bool(strcmp(visit->condition.name, CONDITION_HEALTHY) != 0));
	out_set(out, "rested", cell_bool(visit->rested));
	out_open_list(out, "duties");
	json_array_foreach(duties, index, duty)
		print_duty(out, duty);
	out_close(out);
	if (dry_run && visit_health(visit) && json_array_size(duties) == 0)
		out_say(out, "Nothing is due in pool %s.", visit->pool_name);
	print_condition(visit);
	out_set(out, "alerts_sent", cell_count(visit->deliveries.sent));
	out_set(out, "alerts_waiting", cell_count(visit->deliveries.waiting));
}
