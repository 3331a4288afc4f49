/* Reading back what a stage holds. */
#pragma once

#include "volume/stage.h"

/* The range must lie within the stage's size. It drains the stage, so it is slow between writes. */
int stage_read(struct stage *stage, uint64_t offset, size_t length, void *data);
