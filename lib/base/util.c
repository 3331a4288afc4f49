#include "base/util.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

void free_scoped(void *variable)
{
	void *memory;

	memcpy(&memory, variable, sizeof(memory));
	free(memory);
}

bool is_all_zero(const void *data, size_t length)
{
	const uint8_t *bytes = data;

	return length == 0 || (bytes[0] == 0 && memcmp(bytes, bytes + 1, length - 1) == 0);
}

void copy_text(char *to, size_t size, const char *from)
{
	size_t length = strnlen(from, size);

	if (length == size) {
		length--;
		while (length > 0 && ((unsigned char)from[length] & 0xc0) == 0x80)
			length--;
	}
	memmove(to, from, length);
	to[length] = '\0';
}

void format_text(char *to, size_t size, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	if (vsnprintf(to, size, format, arguments) < 0)
		to[0] = '\0';
	va_end(arguments);
}

bool vector_make_room(void *array, size_t count, size_t element_size)
{
	void *memory;

	/* The capacity is implied: the count, rounded up to a power of two. */
	if (count != 0 && !is_power_of_two(count))
		return true;
	memcpy(&memory, array, sizeof(memory));
	memory = reallocarray(memory, count ? count * 2 : 1, element_size);
	if (!memory)
		return false;
	memcpy(array, &memory, sizeof(memory));
	return true;
}
