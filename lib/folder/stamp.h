/* Telling, without reading it, whether a file is still the one that was stored. */
#pragma once

#include "files/filesystem.h"

/* As an origin: it matches no file, so the next update reads this one again. */
#define ORIGIN_UNSURE 0U

/* It stands for the file's inode number, which outlasts a move and tells lookalikes apart. */
uint32_t stamp_origin(const struct stat *status);
bool stamp_matches(const struct file_info *stored, const struct stat *status);
/* The same but for the time of the last change of status, which a rename sets. */
bool stamp_may_be_moved(const struct file_info *stored, const struct stat *status);
bool stamps_are_equal(const struct stat *before, const struct stat *after);

/*
 * What to store of a file. Call it before reading: file times advance in ticks, so a second change
 * within the tick of the first would not show, and it waits for that tick to end.
 */
struct file_info stamp_take(struct env *env, const struct stat *status);
