#include "image/ewf.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>

#include "image/inspect.h"
#include "image/libewf.h"
#include "image/mask.h"
#include "image/medium.h"
#include "image/parts.h"

#define NUMBERED_SEGMENTS 99U
#define LETTERS 26U

static const char salvage_hint[] =
	"Nothing was stored. Copy the image again, or store all that is sound with --salvage.";

struct ewf {
	struct source source;
	struct env *env;
	const char *name;
	bool salvages;
	/* libewf opens it again, by its descriptor. */
	struct image_file first;
	struct libewf lib;
	libewf_handle_t *handle;
	bool is_open;
	libewf_error_t *error;
	uint32_t sector_bytes;
	uint64_t position;
	/* NULL if the image has no hash, or once that has been compared. */
	EVP_MD_CTX *hash;
	uint8_t stored_hash[EVP_MAX_MD_SIZE];
};

/* The two lists of sectors that libewf keeps. */
struct sector_list {
	int (*count)(libewf_handle_t *handle, uint32_t *count, libewf_error_t **error);
	int (*get)(libewf_handle_t *handle, uint32_t index, uint64_t *first, uint64_t *sectors,
		   libewf_error_t **error);
};

static struct ewf *ewf_of(struct source *source)
{
	return CONTAINER_OF(source, struct ewf, source);
}

static int fail_library(struct ewf *ewf)
{
	char text[256] = "";

	if (ewf->error)
		ewf->lib.libewf_error_sprint(ewf->error, text, sizeof(text) - 1);
	ewf->lib.libewf_error_free(&ewf->error);
	return fail_hint(ewf->env, ERR_BAD_INPUT, "Nothing was stored. `ewfverify` may say more.",
			 "%s is damaged, or cannot be read: %s", ewf->name,
			 text[0] ? text : "libewf finds part of it missing");
}

static int add_sectors(struct ewf *ewf, struct sector_list list, struct ranges *ranges)
{
	const uint64_t most = divide_up(ewf->source.size_bytes, ewf->sector_bytes);
	uint32_t count = 0;
	int err = list.count(ewf->handle, &count, &ewf->error) < 0 ? fail_library(ewf) : 0;

	for (uint32_t i = 0; !err && i < count; i++) {
		uint64_t first;
		uint64_t sectors;

		if (list.get(ewf->handle, i, &first, &sectors, &ewf->error) != 1)
			return fail_library(ewf);
		const uint64_t start =
			MIN(MIN(first, most) * ewf->sector_bytes, ewf->source.size_bytes);

		err = gaps_add(ewf->env, ranges,
			       (struct range){ start, MIN(MIN(sectors, most) * ewf->sector_bytes,
							  ewf->source.size_bytes - start) });
	}
	ranges_normalise(ranges);
	return err;
}

static int gather_corrupt_chunks(struct ewf *ewf)
{
	const struct sector_list corrupt = { ewf->lib.libewf_handle_get_number_of_checksum_errors,
					     ewf->lib.libewf_handle_get_checksum_error };
	const int err = add_sectors(ewf, corrupt, &ewf->source.gaps);

	if (err || ewf->salvages || ewf->source.gaps.count == 0)
		return err;
	return fail_hint(ewf->env, ERR_BAD_INPUT, salvage_hint,
			 "%s is damaged: the data for byte %" PRIu64
			 " of the disk does not match its checksum",
			 ewf->name, ewf->source.gaps.items[0].offset_bytes);
}

static int compare_hash(struct ewf *ewf)
{
	uint8_t hash[EVP_MAX_MD_SIZE];
	unsigned length = 0;
	const bool is_equal = ewf->lib.EVP_DigestFinal_ex(ewf->hash, hash, &length) == 1 &&
			      memcmp(hash, ewf->stored_hash, length) == 0;

	ewf->lib.EVP_MD_CTX_free(ewf->hash);
	ewf->hash = NULL;
	if (is_equal)
		return 0;
	return fail_hint(ewf->env, ERR_BAD_INPUT,
			 "Nothing was stored. Copy the image again from its origin.",
			 "%s is damaged: its content does not match the hash that it holds",
			 ewf->name);
}

static int conclude(struct ewf *ewf)
{
	if (ewf->position != ewf->source.size_bytes ||
	    ewf->lib.libewf_handle_segment_files_corrupted(ewf->handle, &ewf->error) != 0)
		return fail_library(ewf);
	const int err = gather_corrupt_chunks(ewf);

	return err || !ewf->hash || ewf->source.gaps.count > 0 ? err : compare_hash(ewf);
}

static int ewf_read(struct source *source, void *data, size_t length, size_t *got)
{
	struct ewf *ewf = ewf_of(source);
	const size_t wanted = MIN(length, source->size_bytes - ewf->position);
	const int err = env_check_stop(ewf->env);

	*got = 0;
	if (err || wanted == 0)
		return err ? err : conclude(ewf);
	const ssize_t count =
		ewf->lib.libewf_handle_read_buffer(ewf->handle, data, wanted, &ewf->error);

	if (count <= 0)
		return fail_library(ewf);
	if (ewf->hash && ewf->lib.EVP_DigestUpdate(ewf->hash, data, (size_t)count) != 1)
		return fail_memory(ewf->env);
	*got = (size_t)count;
	ewf->position += *got;
	return ewf->salvages ? 0 : gather_corrupt_chunks(ewf);
}

static void ewf_close(struct source *source)
{
	struct ewf *ewf = ewf_of(source);

	if (ewf->hash)
		ewf->lib.EVP_MD_CTX_free(ewf->hash);
	if (ewf->is_open)
		ewf->lib.libewf_handle_close(ewf->handle, NULL);
	if (ewf->handle)
		ewf->lib.libewf_handle_free(&ewf->handle, NULL);
	image_file_close(&ewf->first);
	free(ewf);
}

/* After E01 to E99 come EAA to EZZ, FAA, and so on. Returns false if there is no such name. */
static bool rename_segment(char *path, char first_letter, unsigned number)
{
	char *end = path + strlen(path) - 3;
	const char a = isupper((unsigned char)first_letter) ? 'A' : 'a';
	const unsigned count = number - NUMBERED_SEGMENTS - 1;

	if (number <= NUMBERED_SEGMENTS) {
		format_text(end + 1, 3, "%02u", number);
		return true;
	}
	end[0] = (char)(first_letter + (int)(count / LETTERS / LETTERS));
	end[1] = (char)(a + (int)(count / LETTERS % LETTERS));
	end[2] = (char)(a + (int)(count % LETTERS));
	return end[0] < a + (int)LETTERS;
}

static int add_segment(struct env *env, struct parts *segments, const char *path)
{
	if (!vector_make_room(&segments->paths, segments->count, sizeof(*segments->paths)) ||
	    !(segments->paths[segments->count] = strdup(path)))
		return fail_memory(env);
	segments->count++;
	return 0;
}

static int inspect_next(struct env *env, struct parts *segments, const char *path, bool *is_last)
{
	struct image_file file;
	int err = image_file_open_named(env, path, &file);

	if (err) {
		env_error_context(env, "the image is truncated");
		env_hint(env, "Nothing was stored. Put all of its files in one folder.");
	} else {
		err = ewf_inspect_segment(&file.container, (unsigned)segments->count + 1, is_last);
	}
	image_file_close(&file);
	return err ? err : add_segment(env, segments, path);
}

static int find_segments(const struct image_file *first, const char *path, struct parts *segments)
{
	struct env *env = first->container.env;
	const size_t length = strlen(path);
	const bool has_number = length > 3 && strcmp(path + length - 2, "01") == 0 &&
				isalpha((unsigned char)path[length - 3]);
	SCOPED_FREE char *next = strdup(path);
	char opened[32];
	bool is_last = false;
	int err = next ? ewf_inspect_segment(&first->container, 1, &is_last) : fail_memory(env);

	format_text(opened, sizeof(opened), "/proc/self/fd/%d", first->fd);
	if (!err)
		err = add_segment(env, segments, opened);
	while (!err && !is_last) {
		if (!has_number ||
		    !rename_segment(next, path[length - 3], (unsigned)segments->count + 1))
			return fail_unsupported(
				&first->container,
				"Give its files their names again: .E01, .E02 and so on.",
				"goes on in another file, whose name cannot be told");
		err = inspect_next(env, segments, next, &is_last);
	}
	return err;
}

/* It keeps every segment open: told to keep fewer, this release of libewf fails to open them. */
static int open_handle(struct ewf *ewf, const struct parts *segments)
{
	const struct libewf *lib = &ewf->lib;
	size64_t size_bytes = 0;

	ewf->is_open = lib->libewf_handle_initialize(&ewf->handle, &ewf->error) == 1 &&
		       lib->libewf_handle_open(ewf->handle, segments->paths, (int)segments->count,
					       LIBEWF_OPEN_READ, &ewf->error) == 1;
	if (!ewf->is_open ||
	    lib->libewf_handle_segment_files_corrupted(ewf->handle, &ewf->error) != 0 ||
	    lib->libewf_handle_set_read_zero_chunk_on_error(ewf->handle, 1, &ewf->error) != 1 ||
	    lib->libewf_handle_get_media_size(ewf->handle, &size_bytes, &ewf->error) != 1 ||
	    lib->libewf_handle_get_bytes_per_sector(ewf->handle, &ewf->sector_bytes, &ewf->error) !=
		    1 ||
	    ewf->sector_bytes == 0 || size_bytes / SECTOR_BYTES >= SECTORS_MAX)
		return fail_library(ewf);
	ewf->source.size_bytes = size_bytes;
	return 0;
}

/* SHA-1 is the faster of the two, where the image has it. */
static int begin_hash(struct ewf *ewf)
{
	const struct libewf *lib = &ewf->lib;
	const EVP_MD *kind = NULL;

	if (lib->libewf_handle_get_sha1_hash(ewf->handle, ewf->stored_hash, EVP_MAX_MD_SIZE,
					     NULL) == 1)
		kind = lib->EVP_sha1();
	else if (lib->libewf_handle_get_md5_hash(ewf->handle, ewf->stored_hash, EVP_MAX_MD_SIZE,
						 NULL) == 1)
		kind = lib->EVP_md5();
	if (!kind) {
		env_warn(ewf->env, "%s holds no hash, so only its checksums vouch for it",
			 ewf->name);
		return 0;
	}
	ewf->hash = lib->EVP_MD_CTX_new();
	if (ewf->hash && lib->EVP_DigestInit_ex(ewf->hash, kind, NULL) == 1)
		return 0;
	return fail_hint(ewf->env, ERR_IO, "Allow MD5 and SHA-1 in the configuration of OpenSSL.",
			 "cannot compute the hash that %s holds", ewf->name);
}

static int hide_acquisition_errors(struct ewf *ewf, struct source **source)
{
	const struct sector_list unread = { ewf->lib.libewf_handle_get_number_of_acquiry_errors,
					    ewf->lib.libewf_handle_get_acquiry_error };
	struct mask mask = { .origin = ewf->name };
	int err = add_sectors(ewf, unread, &mask.unread);

	if (!err && mask.unread.count > 0)
		err = mask_apply(ewf->env, ewf->name, &mask, source);
	ranges_free(&mask.unread);
	return err;
}

int ewf_source_open(struct env *env, const struct image_request *request, struct source **source)
{
	struct ewf *ewf = malloc(sizeof(*ewf));
	struct parts segments = { 0 };

	if (!ewf)
		return fail_memory(env);
	*ewf = (struct ewf){ .source = { .read = ewf_read, .close = ewf_close },
			     .env = env,
			     .salvages = request->salvages };
	*source = &ewf->source;
	int err = image_file_open(env, request->path, &ewf->first);

	ewf->name = ewf->first.container.name;
	if (!err)
		err = find_segments(&ewf->first, request->path, &segments);
	if (!err)
		err = libewf_load(env, &ewf->lib);
	if (!err)
		err = open_handle(ewf, &segments);
	parts_free(&segments);
	if (!err)
		err = begin_hash(ewf);
	return err ? err : hide_acquisition_errors(ewf, source);
}
