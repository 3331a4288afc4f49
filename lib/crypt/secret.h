/* Memory and randomness for keys. */
#pragma once

#include "base/env.h"

#define KEY_BYTES 32U

/* Zeroed, and locked against swapping as far as the limit allows. NULL without memory. */
void *secret_allocate(size_t size);
/* Wipes it. Takes NULL. */
void secret_free(void *secret);
#define SCOPED_SECRET __attribute__((cleanup(secret_free_scoped)))
void secret_free_scoped(void *variable);

/* Before the first secret: no core dumps from here on. Warns if no memory can be locked. */
void secrets_shield_process(struct env *env);

/* From the kernel, so that no seed, fork or restored machine repeats it. */
int secret_random(struct env *env, void *data, size_t length);
