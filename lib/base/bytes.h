/*
 * Little-endian encoding. A cursor walks a buffer and never leaves it: past the end it reads
 * zeros, writes nothing and sets `overrun`, so a codec checks once, when it has finished.
 */
#pragma once

#include <endian.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

static inline uint64_t load_u64(const void *from)
{
	uint64_t value;

	memcpy(&value, from, sizeof(value));
	return le64toh(value);
}

static inline void store_u64(void *to, uint64_t value)
{
	value = htole64(value);
	memcpy(to, &value, sizeof(value));
}

static inline uint32_t load_u32(const void *from)
{
	uint32_t value;

	memcpy(&value, from, sizeof(value));
	return le32toh(value);
}

static inline void store_u32(void *to, uint32_t value)
{
	value = htole32(value);
	memcpy(to, &value, sizeof(value));
}

struct decoder {
	const uint8_t *data;
	size_t size;
	size_t at;
	bool overrun;
};

struct encoder {
	uint8_t *data;
	size_t size;
	size_t at;
	bool overrun;
};

/* The buffer may be filled afterwards, which gcc takes for a use of unset memory unless told. */
#if __has_attribute(access)
__attribute__((access(none, 1)))
#endif
static inline struct decoder
decoder_of(const void *data, size_t size)
{
	return (struct decoder){ .data = data, .size = size };
}

/* Clears the buffer, so that reserved bytes are zero. */
static inline struct encoder encoder_of(void *data, size_t size)
{
	memset(data, 0, size);
	return (struct encoder){ .data = data, .size = size };
}

uint8_t get_u8(struct decoder *in);
uint16_t get_u16(struct decoder *in);
uint32_t get_u32(struct decoder *in);
uint64_t get_u64(struct decoder *in);
void get_bytes(struct decoder *in, void *to, size_t length);
void get_padding(struct decoder *in, size_t length);
/* A length byte, then that many bytes. Text that does not fit `size` counts as an overrun. */
void get_text(struct decoder *in, char *to, size_t size);

void put_u8(struct encoder *out, uint8_t value);
void put_u16(struct encoder *out, uint16_t value);
void put_u32(struct encoder *out, uint32_t value);
void put_u64(struct encoder *out, uint64_t value);
void put_bytes(struct encoder *out, const void *from, size_t length);
void put_padding(struct encoder *out, size_t length);
/* At most 255 bytes. */
void put_text(struct encoder *out, const char *text);
