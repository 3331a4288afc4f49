/* An NBD export as a medium. It is only read, and no wait for it outlasts the request's timeout. */
#pragma once

#include "image/medium.h"

int remote_open_uri(struct env *env, const struct image_request *request,
		    struct image_medium **medium);
/* The export at the other end of a connected socket, which it takes over, also if it fails. */
int remote_open_socket(struct env *env, const struct image_request *request, int socket,
		       struct image_medium **medium);
