/* What can go wrong. Functions return 0 or one of these, and leave the words in their `env`. */
#pragma once

#define ERRORS(X)                          \
	X(ERR_REFUSED, "refused")          \
	X(ERR_USAGE, "usage")              \
	X(ERR_NOT_FOUND, "not-found")      \
	X(ERR_EXISTS, "exists")            \
	X(ERR_BAD_INPUT, "bad-input")      \
	X(ERR_NO_MEMORY, "no-memory")      \
	X(ERR_IO, "io")                    \
	X(ERR_POOL_FULL, "pool-full")      \
	X(ERR_HOST_FULL, "host-full")      \
	X(ERR_READ_ONLY, "read-only")      \
	X(ERR_TOO_NEW, "format-too-new")   \
	X(ERR_CONFLICT, "conflict")        \
	X(ERR_CORRUPT, "corrupt-metadata") \
	X(ERR_LOST, "data-lost")           \
	X(ERR_TRY_AGAIN, "try-again")      \
	X(ERR_NO_KEY, "no-key")            \
	X(ERR_WRONG_KEY, "wrong-key")      \
	X(ERR_INTERRUPTED, "interrupted")

enum err {
	ERR_NONE,
#define X(code, name) code,
	ERRORS(X)
#undef X
};

struct error {
	enum err code;
	/* What happened, and to what. No capital, no full stop. */
	char message[1024];
	/* What to do next, as a sentence; may be empty. */
	char hint[512];
};

const char *err_name(enum err code);
