#include "care/steps.h"

#include "care/care.h"
#include "care/traces.h"
#include "common/groups.h"
#include "common/losses.h"
#include "common/moving.h"
#include "common/report.h"
#include "status/summary.h"

struct step {
	struct cli *cli;
	struct pool *view[POOLS_MAX];
	struct care care;
	size_t reported;
};

static void report_duty(void *context, const struct duty_result *result)
{
	struct step *step = context;
	struct out *out = step->cli->out;

	step->reported++;
	out_open(out, NULL);
	out_set(out, "name", cell_text(result->duty));
	out_set(out, "outcome", cell_text(duty_outcome_name(result->outcome)));
	out_set(out, "detail", cell_text(result->text));
	out_set(out, "is_notable", cell_bool(result->is_notable));
	out_set(out, "size_bytes", cell_bytes(result->bytes));
	report_losses(out, step->care.pool, &result->losses);
	out_close(out);
}

static void step_begin(struct cli *cli, struct step *step)
{
	*step = (struct step){ .cli = cli,
			       .care = { .pool = cli_pool(cli),
					 .set = cli_pool_set(cli),
					 .view = step->view,
					 .utc_offset_s = zone_offset_s(cli->terminal.zone,
								       env_wall_ms(cli->env)),
					 .report = report_duty,
					 .context = step } };
	step->care.view_count = cli_view(cli, step->view);
	memo_load(cli->env, cli_store(cli)->directory, &step->care.memo);
}

static struct phrase verdict_on(const struct pool *pool, const struct health *health)
{
	struct phrase verdict;

	if (health->state == HEALTH_DAMAGED)
		format_text(verdict.text, sizeof(verdict.text),
			    "Pool %s is damaged: some data cannot be read.", pool_name(pool));
	else if (health->can_lose == 0)
		format_text(verdict.text, sizeof(verdict.text),
			    "Pool %s is %s: it can lose no more drives.", pool_name(pool),
			    health_name(health->state));
	else
		format_text(verdict.text, sizeof(verdict.text),
			    "Pool %s is %s: it can lose %u %sdrive%s.", pool_name(pool),
			    health_name(health->state), health->can_lose,
			    health->state == HEALTH_HEALTHY ? "" : "more ",
			    plural(health->can_lose));
	return verdict;
}

static void report_summary(struct cli *cli, const struct summary *summary)
{
	const struct store *store = cli_store(cli);
	struct out *out = cli->out;

	out_set(out, "pool_name", cell_text(pool_name(cli_pool(cli))));
	out_set(out, "health", cell_text(health_name(summary->health.state)));
	out_set(out, "verdict", cell_text(verdict_on(cli_pool(cli), &summary->health).text));
	out_set(out, "has_majority", cell_bool(!store->txn.in_minority));
	out_set(out, "is_beside_writer", cell_bool(store->is_beside_writer || store->txn.writable));
	out_open_list(out, "problems");
	for (size_t i = 0; i < summary->advice_count; i++)
		if (summary->advice[i].urgent)
			out_set(out, NULL, cell_text(summary->advice[i].problem.text));
	if (store->injected.count > 0)
		out_set(out, NULL, cell_text("Fault injection is active."));
	out_close(out);
}

static void report_failures(struct out *out, const struct memo *memo)
{
	out_open(out, "failures");
	for (size_t i = 0; i < DUTIES_MAX; i++)
		if (memo->duties[i].failure[0])
			out_set(out, memo->duties[i].name, cell_text(memo->duties[i].failure));
	out_close(out);
}

static int look(struct cli *cli, const struct args *args)
{
	const struct store *store = cli_store(cli);
	struct summary summary;
	struct step step;
	int err = summary_gather(cli_pool(cli), &summary);

	(void)args;
	if (err)
		return err;
	report_summary(cli, &summary);
	step_begin(cli, &step);
	out_open_list(cli->out, "duties");
	/* No duty can be done without a majority, or with part of the mapping unknown. */
	if (!store->txn.in_minority && !store->mapping->is_incomplete)
		err = care_survey(&step.care);
	out_close(cli->out);
	report_failures(cli->out, &step.care.memo);
	const bool may_rest = step.reported == 0 && traces_cover(store->array);

	out_set(cli->out, "rest_until_ms", cell_count(may_rest ? care_next_ms(&step.care) : 0));
	return err;
}

const struct command care_look_command = {
	.name = "look",
	.summary = "the step of care that finds what is due",
	.example = "mraid -p tank --json care look",
	.needs = NEEDS_LOOK,
	.diagnoses = true,
	.dry_run = true,
	.hidden = true,
	.run = look,
};

static int work(struct cli *cli, const struct args *args)
{
	struct step step;
	int err = 0;

	step_begin(cli, &step);
	step.care.rate_bytes = args_size(args, "--rate", 0);
	out_open_list(cli->out, "duties");
	/* Otherwise the open has said why, and told the hook. */
	if (cli_store(cli)->txn.writable)
		err = care_run(&step.care);
	out_close(cli->out);
	memo_save(cli->env, cli_store(cli)->directory, &step.care.memo);
	return err;
}

static const struct param work_params[] = { RATE_PARAM };

const struct command care_work_command = {
	.name = "work",
	.summary = "the step of care that does what is due",
	.example = "mraid -p tank --json care work",
	PARAMS(work_params),
	.needs = NEEDS_WRITE_IF_ABLE,
	.hidden = true,
	.resumes = true,
	.run = work,
};
