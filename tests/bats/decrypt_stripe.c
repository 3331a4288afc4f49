/*
 * Writes a plain stripe of an encrypted volume, or its master key, to standard output.
 *
 * It holds the format's pages in docs/ to their word, so it must share no code with lib/. It needs
 * every drive of a healthy pool, and a volume that is in no tree.
 */
#include <argon2.h>
#include <fcntl.h>
#include <openssl/evp.h>
#include <openssl/kdf.h>
#include <openssl/sha.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <xxhash.h>
#include <zstd.h>

enum {
	KIB = 1024,
	PAGE = 4 * KIB,
	LABEL = 512 * KIB,
	SLOT = 248 * KIB,
	MAX_KEY_FILE = KIB * KIB,
	MAX_STRIPE = 32 * KIB * KIB,
	MAX_DRIVES = 1024,
	MAX_METADATA = 704,
	FANOUT = 170,
	KEY = 32,
	TAG = 16,
	WRAPPED = 100,
	AES = 1,
	CHACHA = 2,
	FEATURE_ENCRYPTION = 1 << 3,
	OBJECT_VOLUMES = 7,
	OBJECT_ENVELOPES = 13,
	OBJECT_KEYS = 14,
};

struct pool {
	int drives[MAX_DRIVES];
	uint64_t extent_size;
	uint64_t chunk_size;
	uint8_t superblock[SLOT];
	const uint8_t *cover;
	const uint8_t *directory;
	const uint8_t *metadata[MAX_METADATA];
	size_t metadata_count;
};

struct entry {
	uint8_t bytes[PAGE];
	size_t size;
};

struct row {
	struct entry entry;
	struct entry mapping;
	struct entry envelope;
	uint64_t chunk_size;
	uint64_t place;
};

struct sealed {
	int cipher;
	const uint8_t *nonce;
	const uint8_t *associated;
	int associated_size;
	const uint8_t *text;
	int size;
	const uint8_t *tag;
};

static _Noreturn void die(const char *why)
{
	(void)fprintf(stderr, "decrypt_stripe: %s\n", why);
	exit(1);
}

static void need(bool condition, const char *otherwise)
{
	if (!condition)
		die(otherwise);
}

static uint64_t number(const uint8_t *bytes, size_t size)
{
	uint64_t value = 0;
	while (size--)
		value = value << 8 | bytes[size];
	return value;
}

static void put_number(uint8_t *bytes, size_t size, uint64_t value)
{
	for (size_t i = 0; i < size; i++)
		bytes[i] = (uint8_t)(value >> (8 * i));
}

static void read_at(int fd, void *bytes, size_t size, uint64_t offset)
{
	need(pread(fd, bytes, size, (off_t)offset) == (ssize_t)size, "cannot read a drive");
}

static bool outranks(const uint8_t *one, const uint8_t *other)
{
	if (number(one + 40, 8) != number(other + 40, 8))
		return number(one + 40, 8) > number(other + 40, 8);
	return number(one + 48, 8) > number(other + 48, 8);
}

static void consider_superblock(struct pool *pool, int fd, uint64_t offset)
{
	static uint8_t slot[SLOT];
	read_at(fd, slot, SLOT, offset);
	const uint64_t length = number(slot + 16, 8);
	if (memcmp(slot, "mraid-sb", 8) != 0 || length > SLOT - 56)
		return;
	if (XXH3_64bits(slot + 16, 40 + length) != number(slot + 8, 8))
		return;
	if (outranks(slot, pool->superblock))
		memcpy(pool->superblock, slot, SLOT);
}

static void add_drive(struct pool *pool, const char *path)
{
	uint8_t identity[512];
	const int fd = open(path, O_RDONLY | O_CLOEXEC);
	need(fd >= 0, "cannot open a drive");
	read_at(fd, identity, sizeof identity, 0);
	need(memcmp(identity, "mraid-id", 8) == 0, "a drive has no label");
	need(XXH3_64bits(identity + 16, 496) == number(identity + 8, 8), "a label is damaged");
	need(number(identity + 100, 2) < MAX_DRIVES, "a drive's index is too high");
	pool->drives[number(identity + 100, 2)] = fd;
	pool->extent_size = number(identity + 88, 8);
	pool->chunk_size = number(identity + 96, 4);
	for (uint64_t slot = 0; slot < 2; slot++)
		consider_superblock(pool, fd, 4ULL * PAGE + slot * SLOT);
}

static const uint8_t *after_text(const uint8_t *at)
{
	return at + 1 + *at;
}

static const uint8_t *after_drive_record(const uint8_t *at)
{
	const bool gone = at[16] == 6;
	at += 16 + 1 + 1 + 8 + 8;
	return gone ? at : after_text(after_text(at + 16 + 16 + 24 + 1 + 32 + 32 + 2));
}

static void find_metadata(struct pool *pool, const uint8_t *at)
{
	pool->metadata_count = number(at, 2);
	need(pool->metadata_count <= MAX_METADATA, "there are too many metadata extents");
	at += 2;
	for (size_t i = 0; i < pool->metadata_count; i++) {
		pool->metadata[i] = at;
		at += 48 + 16 * (at[1] + at[2]);
	}
}

static void parse_superblock(struct pool *pool)
{
	const uint8_t *at = pool->superblock + 56;
	need(number(at + 16, 8) & FEATURE_ENCRYPTION, "the pool has no encryption");
	at += 24 + 8;
	for (int list = 0; list < 3; list++)
		at += 1 + 24 * *at;
	pool->cover = after_text(at) + 8;
	pool->directory = pool->cover + KEY;
	at = pool->directory + 32 + 32 + 8 + 8 + 16;
	at += 2 + 10 * number(at, 2);
	const uint64_t drives = number(at, 2);
	at += 2;
	for (uint64_t i = 0; i < drives; i++)
		at = after_drive_record(at);
	find_metadata(pool, at);
}

static void read_member(const struct pool *pool, const uint8_t *mapping, size_t index,
			uint8_t *bytes, size_t size, uint64_t place)
{
	const uint8_t *member = mapping + 48 + 16 * index;
	need(number(member, 2) < MAX_DRIVES, "a member's drive is out of range");
	read_at(pool->drives[number(member, 2)], bytes, size,
		LABEL + number(member + 4, 4) * pool->extent_size + place * size);
}

static const uint8_t *metadata_extent(const struct pool *pool, uint64_t id)
{
	for (size_t i = 0; i < pool->metadata_count; i++)
		if (number(pool->metadata[i] + 4, 4) == id)
			return pool->metadata[i];
	die("a page is in no metadata extent");
}

/* The pointer may lie within the page that is overwritten. */
static void read_page(const struct pool *pool, const uint8_t *pointer, uint8_t *page)
{
	const uint64_t pages = pool->extent_size / PAGE;
	const uint64_t address = number(pointer, 8);
	const uint64_t checksum = number(pointer + 16, 8);
	if (number(pointer + 8, 8) == 0) {
		memset(page, 0, PAGE);
		return;
	}
	read_member(pool, metadata_extent(pool, address / pages), 0, page, PAGE, address % pages);
	need(XXH3_64bits(page, PAGE) == checksum, "a page is damaged");
}

static struct entry tree_entry(const struct pool *pool, const uint8_t *root, uint64_t index)
{
	struct entry entry = { .size = number(root + 24, 2) };
	if (entry.size == 0 || entry.size > PAGE || root[26] == 0)
		return entry;
	const uint64_t leaf = index / (PAGE / entry.size);
	uint64_t reach = 1;
	for (int level = 1; level < root[26]; level++)
		reach *= FANOUT;
	if (leaf >= reach)
		return entry;
	uint8_t page[PAGE];
	read_page(pool, root, page);
	for (reach /= FANOUT; reach; reach /= FANOUT)
		read_page(pool, page + 24 * (leaf / reach % FANOUT), page);
	memcpy(entry.bytes, page + index % (PAGE / entry.size) * entry.size, entry.size);
	return entry;
}

static struct entry object_entry(const struct pool *pool, uint64_t object, uint64_t index)
{
	const struct entry root = tree_entry(pool, pool->directory, object);
	return tree_entry(pool, root.bytes, index);
}

static struct entry find_volume(const struct pool *pool, const char *name)
{
	for (uint64_t i = 0; i < 256ULL * 256; i++) {
		const struct entry volume = object_entry(pool, OBJECT_VOLUMES, i);
		const uint8_t *text = volume.bytes + 64;
		if (*text && *text == strlen(name) && memcmp(text + 1, name, *text) == 0)
			return volume;
	}
	die("there is no such volume");
}

static bool unseal(const struct sealed *sealed, const uint8_t *key, uint8_t *plain)
{
	need(sealed->cipher == AES || sealed->cipher == CHACHA, "the cipher is unknown");
	const EVP_CIPHER *cipher =
		sealed->cipher == AES ? EVP_aes_256_gcm() : EVP_chacha20_poly1305();
	EVP_CIPHER_CTX *context = EVP_CIPHER_CTX_new();
	uint8_t tag[TAG];
	int size = 0;
	memcpy(tag, sealed->tag, TAG);
	const bool passed = context &&
			    EVP_DecryptInit_ex(context, cipher, NULL, key, sealed->nonce) &&
			    EVP_DecryptUpdate(context, NULL, &size, sealed->associated,
					      sealed->associated_size) &&
			    EVP_DecryptUpdate(context, plain, &size, sealed->text, sealed->size) &&
			    EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_AEAD_SET_TAG, TAG, tag) > 0 &&
			    EVP_DecryptFinal_ex(context, plain + size, &size) > 0;
	EVP_CIPHER_CTX_free(context);
	return passed;
}

static void find_wrapped_key(const struct pool *pool, const uint8_t *volume, uint8_t *wrapped)
{
	need(number(volume + 376, 8) != 0, "the volume is not encrypted");
	for (uint64_t i = 0; i < 1000; i++) {
		const struct entry entry = object_entry(pool, OBJECT_KEYS, i);
		const uint8_t *at = entry.bytes;
		if (memcmp(at, volume, 8) != 0)
			continue;
		const struct sealed sealed = { AES, at + 16, at, 8, at + 28, WRAPPED, at + 128 };
		need(unseal(&sealed, pool->cover, wrapped), "the cover does not fit");
		need(memcmp(at + 8, volume + 376, 8) == 0 && memcmp(at + 8, wrapped, 8) == 0,
		     "the key's ids differ");
		return;
	}
	die("the volume has no key, or is in a tree");
}

/* It does not convert UTF-16. */
static void hash_passphrase(const char *path, uint8_t *digest)
{
	static uint8_t text[MAX_KEY_FILE];
	FILE *file = fopen(path, "rbe");
	need(file != NULL, "cannot open the key file");
	size_t end = fread(text, 1, sizeof text, file);
	(void)fclose(file);
	const size_t start = end >= 3 && memcmp(text, "\xef\xbb\xbf", 3) == 0 ? 3 : 0;
	while (end > start && (text[end - 1] == '\r' || text[end - 1] == '\n'))
		end--;
	size_t size = 0;
	for (size_t i = start; i < end; i++)
		if (text[i] != '\r' || text[i + 1] != '\n')
			text[size++] = text[i];
	need(size > 0, "the passphrase is empty");
	SHA256(text, size, digest);
}

static void unwrap(const uint8_t *wrapped, const char *key_file, uint8_t *master)
{
	uint8_t password[SHA256_DIGEST_LENGTH];
	uint8_t key[KEY];
	hash_passphrase(key_file, password);
	need(argon2id_hash_raw(wrapped[18], (uint32_t)number(wrapped + 20, 4), wrapped[17],
			       password, sizeof password, wrapped + 24, 16, key, KEY) == ARGON2_OK,
	     "Argon2id failed");
	const struct sealed sealed = { wrapped[16],  wrapped + 40, wrapped,	40,
				       wrapped + 52, KEY,	   wrapped + 84 };
	need(unseal(&sealed, key, master), "the passphrase is wrong");
}

static void derive_stripe_key(const uint8_t *master, const uint8_t *salt, uint8_t *key)
{
	EVP_PKEY_CTX *context = EVP_PKEY_CTX_new_id(EVP_PKEY_HKDF, NULL);
	size_t size = KEY;
	need(context && EVP_PKEY_derive_init(context) > 0 &&
		     EVP_PKEY_CTX_set_hkdf_md(context, EVP_sha256()) > 0 &&
		     EVP_PKEY_CTX_set1_hkdf_key(context, master, KEY) > 0 &&
		     EVP_PKEY_CTX_set1_hkdf_salt(context, salt, 16) > 0 &&
		     EVP_PKEY_CTX_add1_hkdf_info(context, (const uint8_t *)"mraid stripe key", 16) >
			     0 &&
		     EVP_PKEY_derive(context, key, &size) > 0,
	     "HKDF failed");
	EVP_PKEY_CTX_free(context);
}

static bool has_bit(const struct row *row, int bit)
{
	return number(row->entry.bytes + 24, 8) >> bit & 1;
}

static void find_row(const struct pool *pool, uint64_t address, struct row *row)
{
	const uint64_t table = address >> 52;
	const uint64_t index = address & ((1ULL << 52) - 1);
	const uint64_t stride = pool->extent_size / (table ? PAGE : pool->chunk_size);
	const uint64_t extent = index / stride;
	row->place = index % stride;
	row->entry = object_entry(pool, table ? 47 + table : 3, index);
	row->mapping = object_entry(pool, table ? 55 + table : 2, extent);
	row->chunk_size = table ? number(row->mapping.bytes + 30, 2) * PAGE : pool->chunk_size;
	row->envelope = object_entry(pool, OBJECT_ENVELOPES,
				     extent * (pool->extent_size / PAGE) + row->place);
	const uint8_t *envelope = row->envelope.bytes;
	need(has_bit(row, 46), "the row is not encrypted");
	need(number(envelope + 56, 8) == address, "the envelope is another row's");
	need((XXH3_64bits(envelope, 64) ^ number(row->entry.bytes + 32, 8)) ==
		     number(envelope + 64, 8),
	     "the envelope is damaged");
}

static const uint8_t *read_row(const struct pool *pool, const struct row *row)
{
	static uint8_t stored[MAX_STRIPE + 32 * PAGE];
	const size_t chunks = row->mapping.bytes[1];
	need(chunks * row->chunk_size <= sizeof stored, "the row is too long");
	for (size_t i = 0; i < chunks; i++) {
		uint8_t *chunk = stored + i * row->chunk_size;
		read_member(pool, row->mapping.bytes, i, chunk, row->chunk_size, row->place);
		need(XXH3_64bits(chunk, row->chunk_size) ==
			     number(row->entry.bytes + 32 + 8 * i, 8),
		     "a chunk is damaged");
	}
	return stored;
}

struct volume {
	struct entry entry;
	size_t stripe_size;
	int cipher;
	uint8_t master[KEY];
};

static void decrypt_row(const struct volume *volume, const struct row *row, const uint8_t *stored,
			uint64_t stripe, uint8_t *plain)
{
	const uint8_t *envelope = row->envelope.bytes;
	const uint64_t size = number(envelope + 44, 4);
	uint8_t associated[25];
	uint8_t key[KEY];
	need(size <= volume->stripe_size, "the ciphertext is too long");
	put_number(associated, 8, stripe);
	put_number(associated + 8, 4, volume->stripe_size);
	put_number(associated + 12, 4, size);
	memcpy(associated + 16, envelope + 48, 8);
	associated[24] = has_bit(row, 45);
	derive_stripe_key(volume->master, envelope, key);
	const struct sealed sealed = { volume->cipher,	  envelope + 16, associated,
				       sizeof associated, stored,	 (int)size,
				       envelope + 28 };
	need(unseal(&sealed, key, plain), "the stripe fails authentication");
}

static const uint8_t *read_stripe(const struct pool *pool, const struct volume *volume,
				  uint64_t stripe)
{
	static uint8_t plain[MAX_STRIPE];
	static uint8_t expanded[MAX_STRIPE];
	const struct entry map = object_entry(pool, number(volume->entry.bytes + 16, 8), stripe);
	struct row row;
	need(map.bytes[7] == 1, "the stripe is no row");
	find_row(pool, number(map.bytes, 7), &row);
	decrypt_row(volume, &row, read_row(pool, &row), stripe, plain);
	if (!has_bit(&row, 45))
		return plain;
	need(ZSTD_decompress(expanded, volume->stripe_size, plain,
			     number(row.envelope.bytes + 44, 4)) == volume->stripe_size,
	     "the frame does not give a stripe");
	return expanded;
}

static void unlock(const struct pool *pool, const char *name, const char *key_file,
		   struct volume *volume)
{
	uint8_t wrapped[WRAPPED];
	volume->entry = find_volume(pool, name);
	volume->stripe_size = number(volume->entry.bytes + 56, 4);
	need(volume->stripe_size <= MAX_STRIPE, "the stripes are too long");
	find_wrapped_key(pool, volume->entry.bytes, wrapped);
	volume->cipher = wrapped[16];
	unwrap(wrapped, key_file, volume->master);
}

static uint64_t parse_stripe(const char *text)
{
	char *end = NULL;
	const uint64_t stripe = strtoull(text, &end, 10);
	need(end != text && *end == '\0', "the stripe is no number");
	return stripe;
}

static void emit(const uint8_t *bytes, size_t size)
{
	need(fwrite(bytes, 1, size, stdout) == size && fflush(stdout) == 0, "cannot write");
}

int main(int argc, char **argv)
{
	static struct pool pool;
	struct volume volume;
	need(argc >= 5, "usage: decrypt_stripe KEY-FILE VOLUME STRIPE|master-key IMAGE...");
	memset(pool.drives, -1, sizeof pool.drives);
	for (int i = 4; i < argc; i++)
		add_drive(&pool, argv[i]);
	parse_superblock(&pool);
	unlock(&pool, argv[2], argv[1], &volume);
	if (strcmp(argv[3], "master-key") == 0)
		emit(volume.master, KEY);
	else
		emit(read_stripe(&pool, &volume, parse_stripe(argv[3])), volume.stripe_size);
	return 0;
}
