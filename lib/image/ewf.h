/*
 * An E01 image, through libewf. That library gives zeros for a corrupt chunk or a missing file, and
 * reports success. So every file is inspected first, and the content is held to its stored hash.
 */
#pragma once

#include "host/source.h"
#include "image/request.h"

/* The sectors that could not be read when it was made are gaps. Close it after a failure too. */
int ewf_source_open(struct env *env, const struct image_request *request, struct source **source);
