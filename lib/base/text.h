/* The one place that reads text files from users, whichever editor or system saved them. */
#pragma once

#include "base/env.h"

#define TEXT_LINE_BYTES_MAX (64 * KIB)
#define TEXT_FILE_BYTES_MAX (64 * MIB)
/* Parsed, a value takes up to about 300 bytes. */
#define TEXT_JSON_VALUES_MAX 500000U
#define TEXT_JSON_BYTES_MAX (16 * MIB)

/*
 * Text with no byte-order mark and "\n" line ends, held whole in memory. It has no NUL, and no
 * other ASCII control but white space. UTF-16 becomes UTF-8. The bytes of an 8-bit file are kept
 * even where they are not valid UTF-8, since a path or a comment may be in a legacy code page.
 */
struct text {
	/* What messages call it. Borrowed. */
	const char *name;
	char *data;
	size_t length;
	size_t at;
	/* The number of the line that text_next_line last gave, from 1. */
	unsigned line;
};

/* Takes UTF-8 or UTF-16 with or without a mark, and LF, CRLF or CR. "-" is standard input. */
int text_load(struct env *env, const char *path, struct text *text);
int text_from_bytes(struct env *env, const char *name, const void *bytes, size_t length,
		    struct text *text);
/* For part of a longer text: an error counts its lines from `first_line`. */
int text_from_bytes_at(struct env *env, const char *name, unsigned first_line, const void *bytes,
		       size_t length, struct text *text);
/* For a JSON document, which may be all on one line, and must fit in memory once it is parsed. */
int text_from_json_bytes(struct env *env, const char *name, const void *bytes, size_t length,
			 struct text *text);
void text_free(struct text *text);

/* The next line without its end, terminated in place, or NULL after the last. */
char *text_next_line(struct text *text);
/* Removes space from both ends, in place. */
char *text_trim(char *line);
/* Ends the line at its first '#', in place, and returns it. */
char *text_cut_comment(char *line);
/* Takes the next space-separated word off `*rest`, terminated in place. NULL after the last. */
char *text_next_word(char **rest);

/* Like fail_hint, for bad input on the current line: the message starts "NAME, line N: ". */
#define fail_line(env, text, hint, ...) \
	(text_set_error(env, text, hint, __VA_ARGS__), (int)ERR_BAD_INPUT)
void text_set_error(struct env *env, const struct text *text, const char *hint, const char *format,
		    ...) PRINTF_LIKE(4, 5);

/* Returns the length of the character at `text`, or 0 if it is not valid UTF-8. */
size_t text_decode_character(const char *text, uint32_t *code);
/* Valid UTF-8 with no control characters. */
bool text_is_printable(const char *text);
/* Copies as much of untrusted text as fits, with \xNN for each byte that is not printable. */
void text_escape(char *to, size_t size, const char *from);
