#include "image/request.h"

#include <stddef.h>

const char *const image_format_words[] = {
#define X(format, word, title) [format] = (word),
	IMAGE_FORMATS(X)
#undef X
		NULL
};

const char *image_format_title(enum image_format format)
{
	static const char *const titles[] = {
#define X(format, word, title) [format] = (title),
		IMAGE_FORMATS(X)
#undef X
	};

	return titles[format];
}
