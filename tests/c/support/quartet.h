/* Pool "a" as four drives that each hold all of it, with one volume whose content has a seed. */
#pragma once

#include "support/lab.h"

#define DRIVES 4U
#define VOLUME_BYTES 50000U

/* Its volume has seed 1. */
void make_pool(struct lab *lab);
void write_volume(struct lab *lab, uint64_t seed, bool force);
void assert_holds(struct lab *lab, enum open_mode mode, uint64_t seed, bool writable);
/* It must refuse without writing. */
void assert_refused(struct lab *lab, enum open_mode mode, enum err code, const char *words);
