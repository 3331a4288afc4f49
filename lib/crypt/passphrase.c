#include "crypt/passphrase.h"

#include <string.h>
#include <unistd.h>

#include "base/input.h"
#include "base/units.h"
#include "crypt/libcrypto.h"

#define UTF8_MARK "\xef\xbb\xbf"
#define UTF8_MARK_BYTES (sizeof(UTF8_MARK) - 1)
#define FIRST_READ_BYTES (4 * KIB)

static bool has_utf16_mark(const uint8_t *bytes, size_t length)
{
	return length > 2 &&
	       ((bytes[0] == 0xff && bytes[1] == 0xfe) || (bytes[0] == 0xfe && bytes[1] == 0xff));
}

static uint32_t unit_at(const uint8_t *bytes, size_t at)
{
	const size_t high = bytes[0] == 0xff;

	return (uint32_t)bytes[at + high] << 8 | bytes[at + !high];
}

static size_t put_utf8(uint8_t *to, uint32_t code)
{
	static const uint8_t leads[] = { 0x00, 0xc0, 0xe0, 0xf0 };
	const size_t more = code < 0x80 ? 0 : code < 0x800 ? 1 : code < 0x10000 ? 2 : 3;

	to[0] = (uint8_t)(leads[more] | code >> (6 * more));
	for (size_t i = 1; i <= more; i++)
		to[i] = (uint8_t)(0x80 | (code >> (6 * (more - i)) & 0x3f));
	return more + 1;
}

/* Returns 0 unless all of it is UTF-16. iconv would leave copies where they cannot be wiped. */
static size_t from_utf16(const uint8_t *bytes, size_t length, uint8_t *to)
{
	size_t count = 0;

	for (size_t at = 2; at < length; at += 2) {
		if (at + 2 > length)
			return 0;
		uint32_t code = unit_at(bytes, at);

		if (code >> 10 == 0x36 && at + 4 <= length &&
		    unit_at(bytes, at + 2) >> 10 == 0x37) {
			at += 2;
			code = 0x10000 + ((code & 0x3ff) << 10 | (unit_at(bytes, at) & 0x3ff));
		} else if (code >> 11 == 0x1b) {
			return 0;
		}
		count += put_utf8(to + count, code);
	}
	return count;
}

static size_t normalise(const uint8_t *bytes, size_t length, uint8_t *to)
{
	size_t count = has_utf16_mark(bytes, length) ? from_utf16(bytes, length, to) : 0;
	size_t kept = 0;

	if (count == 0) {
		const bool is_marked =
			length >= UTF8_MARK_BYTES && memcmp(bytes, UTF8_MARK, UTF8_MARK_BYTES) == 0;

		count = is_marked ? length - UTF8_MARK_BYTES : length;
		memcpy(to, bytes + length - count, count);
	}
	while (count > 0 && (to[count - 1] == '\n' || to[count - 1] == '\r'))
		count--;
	for (size_t i = 0; i < count; i++)
		if (to[i] != '\r' || to[i + 1] != '\n')
			to[kept++] = to[i];
	return kept;
}

int passphrase_from_bytes(struct env *env, const char *name, const uint8_t *bytes, size_t length,
			  struct passphrase *passphrase)
{
	SCOPED_SECRET uint8_t *text = secret_allocate(length + length / 2 + 1);
	struct libcrypto crypto;
	const int err = text ? libcrypto_load(env, &crypto) : fail_memory(env);

	if (err)
		return err;
	length = normalise(bytes, length, text);
	if (length == 0)
		return fail_hint(env, ERR_NO_KEY, "Nothing was changed.", "%s is empty", name);
	return crypto.EVP_Q_digest(NULL, "SHA256", NULL, text, length, passphrase->digest, NULL)
		       ? 0
		       : fail_libcrypto(env, "hash");
}

/* Most are short, and all of the buffer counts against the limit on locked memory. */
static bool grow(uint8_t **bytes, size_t *size)
{
	const size_t larger = *size ? PASSPHRASE_BYTES_MAX + 1 : FIRST_READ_BYTES;
	uint8_t *new = secret_allocate(larger);

	if (new &&*bytes)
		memcpy(new, *bytes, *size);
	secret_free(*bytes);
	*bytes = new;
	*size = larger;
	return new != NULL;
}

int passphrase_from_file(struct env *env, const char *name, int fd, struct passphrase *passphrase)
{
	SCOPED_SECRET uint8_t *bytes = NULL;
	size_t length = 0;
	size_t size = 0;

	for (size_t got = 1; got > 0; length += got) {
		if (length > PASSPHRASE_BYTES_MAX)
			return fail_hint(env, ERR_BAD_INPUT,
					 "A line of text, or 32 random bytes, is enough.",
					 "%s is longer than %s", name,
					 size_text(PASSPHRASE_BYTES_MAX).text);
		if (length == size && !grow(&bytes, &size))
			return fail_memory(env);
		const int err =
			input_read_named(env, fd, name, bytes + length, size - length, &got);

		if (err)
			return err;
	}
	if (length == 0 && lseek(fd, 0, SEEK_CUR) < 0)
		return fail_hint(
			env, ERR_NO_KEY,
			"Nothing was changed. A pipe gives its passphrase to one command only.",
			"%s is empty", name);
	return passphrase_from_bytes(env, name, bytes, length, passphrase);
}
