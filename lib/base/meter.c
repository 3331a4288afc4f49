#include "base/meter.h"

#include "base/step.h"

struct meter meter_start(struct env *env, const char *activity, uint64_t total_bytes,
			 uint64_t rate_bytes)
{
	return (struct meter){ .env = env,
			       .activity = activity,
			       .total_bytes = total_bytes,
			       .rate_bytes = rate_bytes,
			       .started_us = env_now_us(env) };
}

int meter_add(struct meter *meter, uint64_t bytes)
{
	meter->done_bytes += bytes;
	if (meter->activity)
		env_progress(meter->env, meter->activity, meter->done_bytes,
			     meter->total_bytes ? MAX(meter->total_bytes, meter->done_bytes) : 0);
	return meter->rate_bytes ? step_sleep(meter->env, meter_due_us(meter)) : 0;
}

uint64_t meter_due_us(const struct meter *meter)
{
	if (meter->rate_bytes == 0)
		return 0;
	return meter->started_us +
	       (uint64_t)((double)meter->done_bytes / (double)meter->rate_bytes * (double)US_PER_S);
}

void meter_end(const struct meter *meter)
{
	if (meter->activity)
		env_progress_end(meter->env);
}
