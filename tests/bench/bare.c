/*
 * The bare loop: what import, export, scrub and rebuild cost with nothing but reading, parity,
 * hashing and writing. It uses mraid's geometry (8 drives, 4+2, 64 KiB chunks, 256 KiB requests)
 * and libraries, and has no metadata, queues or checks.
 *
 *	bare store|read|scrub|rebuild DIRECTORY FILE THREADS [CIPHER]
 *
 * With a cipher, each stripe is encrypted or decrypted in place too. No tag is kept.
 *
 * Link with: -lcrypto
 */
#include <err.h>
#include <fcntl.h>
#include <isa-l/raid.h>
#include <openssl/evp.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/uio.h>
#include <unistd.h>

#include "base/checksum.h"
#include "base/util.h"

#define DRIVES 8
#define K 4
#define WIDTH 6
#define ROWS 4
#define CHUNK ((size_t)64 * 1024)
#define COLUMN (ROWS * CHUNK)
#define RUN (K * COLUMN)
#define THREADS_MAX 64
/* One holds a thread's columns, as mraid's are in huge pages too. */
#define HUGE_PAGE ((size_t)2 * 1024 * 1024)

struct loop {
	void (*step)(const struct loop *loop, uint8_t **columns, size_t run);
	int drives[DRIVES];
	int file;
	const EVP_CIPHER *cipher;
	size_t runs;
	atomic_size_t next;
};

static atomic_uint_fast64_t all_sums;
/* NULL without a cipher. */
static _Thread_local EVP_CIPHER_CTX *context;

/* Members go round the drives, so each drive is filled from its start with no gaps. */
static size_t drive_of(size_t run, size_t member)
{
	return (run * WIDTH + member) % DRIVES;
}

static off_t offset_of(size_t run, size_t member)
{
	return (off_t)((run * WIDTH + member) / DRIVES * COLUMN);
}

static void must_move(ssize_t moved, size_t length)
{
	if (moved != (ssize_t)length)
		err(1, "I/O");
}

static void hash(const uint8_t *column)
{
	for (size_t row = 0; row < ROWS; row++)
		all_sums += checksum(column + row * CHUNK, CHUNK);
}

static void read_member(const struct loop *loop, uint8_t *column, size_t run, size_t member)
{
	must_move(
		pread(loop->drives[drive_of(run, member)], column, COLUMN, offset_of(run, member)),
		COLUMN);
	hash(column);
}

static void in_file_order(uint8_t **columns, struct iovec *pieces)
{
	for (size_t i = 0; i < (size_t)ROWS * K; i++)
		pieces[i] = (struct iovec){ columns[i % K] + i / K * CHUNK, CHUNK };
}

static void transform(uint8_t **columns, size_t run, bool encrypts)
{
	for (size_t row = 0; context && row < ROWS; row++) {
		const uint64_t nonce[2] = { run * ROWS + row };
		uint8_t tag[16] = { 0 };
		int length;

		EVP_CipherInit_ex2(context, NULL, NULL, (const uint8_t *)nonce, encrypts, NULL);
		for (size_t member = 0; member < K; member++)
			if (!EVP_CipherUpdate(context, columns[member] + row * CHUNK, &length,
					      columns[member] + row * CHUNK, CHUNK))
				errx(1, "the cipher failed");
		if (!encrypts)
			EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_AEAD_SET_TAG, sizeof(tag), tag);
		EVP_CipherFinal_ex(context, tag, &length);
	}
}

static void store(const struct loop *loop, uint8_t **columns, size_t run)
{
	struct iovec pieces[ROWS * K];

	in_file_order(columns, pieces);
	must_move(preadv(loop->file, pieces, ROWS * K, (off_t)(run * RUN)), RUN);
	transform(columns, run, true);
	pq_gen(WIDTH, COLUMN, (void **)columns);
	for (size_t member = 0; member < WIDTH; member++) {
		hash(columns[member]);
		must_move(pwrite(loop->drives[drive_of(run, member)], columns[member], COLUMN,
				 offset_of(run, member)),
			  COLUMN);
	}
}

static void read_out(const struct loop *loop, uint8_t **columns, size_t run)
{
	struct iovec pieces[ROWS * K];

	for (size_t member = 0; member < K; member++)
		read_member(loop, columns[member], run, member);
	transform(columns, run, false);
	in_file_order(columns, pieces);
	must_move(pwritev(loop->file, pieces, ROWS * K, (off_t)(run * RUN)), RUN);
}

static void scrub(const struct loop *loop, uint8_t **columns, size_t run)
{
	for (size_t member = 0; member < WIDTH; member++)
		read_member(loop, columns[member], run, member);
}

/* Drive 0 is lost. What it held goes after the end of a drive that the run does not use. */
static void rebuild(const struct loop *loop, uint8_t **columns, size_t run)
{
	const size_t lost = (DRIVES - drive_of(run, 0)) % DRIVES;
	size_t have = 0;

	if (lost >= WIDTH)
		return;
	for (size_t member = 0; have < K; member++)
		if (member != lost)
			read_member(loop, columns[have++], run, member);
	if (lost == WIDTH - 1)
		pq_gen(WIDTH, COLUMN, (void **)columns);
	else
		xor_gen(K + 1, COLUMN, (void **)columns);
	const uint8_t *column = columns[lost == WIDTH - 1 ? lost : K];

	hash(column);
	must_move(pwrite(loop->drives[drive_of(run, WIDTH + run / 4 % 2)], column, COLUMN,
			 offset_of(loop->runs, 0) + (off_t)((run / 4 + 1) * COLUMN)),
		  COLUMN);
}

static void *work(void *argument)
{
	struct loop *loop = argument;
	uint8_t *memory = aligned_alloc(HUGE_PAGE, HUGE_PAGE);
	uint8_t *columns[WIDTH];

	if (!memory)
		errx(1, "out of memory");
	if (loop->cipher &&
	    (!(context = EVP_CIPHER_CTX_new()) ||
	     !EVP_CipherInit_ex2(context, loop->cipher, (const uint8_t[32]){ 1 }, NULL, 1, NULL)))
		errx(1, "the cipher failed");
	madvise(memory, HUGE_PAGE, MADV_HUGEPAGE);
	for (size_t member = 0; member < WIDTH; member++)
		columns[member] = memory + member * COLUMN;
	for (size_t run; (run = loop->next++) < loop->runs;)
		loop->step(loop, columns, run);
	EVP_CIPHER_CTX_free(context);
	free(memory);
	return NULL;
}

static int must_open(const char *path, int flags)
{
	const int fd = open(path, flags | O_CLOEXEC, 0666);

	if (fd < 0)
		err(1, "%s", path);
	return fd;
}

static void open_files(struct loop *loop, const char *directory, const char *file)
{
	for (size_t i = 0; i < DRIVES; i++) {
		char path[4096];

		format_text(path, sizeof(path), "%s/%zu", directory, i);
		loop->drives[i] = must_open(path, O_RDWR | O_CREAT);
		/* Where the filesystem has it, as mraid does. */
		fcntl(loop->drives[i], F_SETFL, O_DIRECT);
	}
	loop->file =
		must_open(file, loop->step == read_out ? O_WRONLY | O_CREAT | O_TRUNC : O_RDONLY);
	loop->runs = loop->step == read_out
			     ? (size_t)lseek(loop->drives[0], 0, SEEK_END) / COLUMN * DRIVES / WIDTH
			     : (size_t)lseek(loop->file, 0, SEEK_END) / RUN;
	/* An image has its size from the start; a write that extends a file is slower. */
	for (size_t i = 0; loop->step != read_out && loop->step != scrub && i < DRIVES; i++)
		if (ftruncate(loop->drives[i],
			      offset_of(loop->runs, 0) * (loop->step == store ? 1 : 2)) != 0)
			err(1, "ftruncate");
}

int main(int argc, char **argv)
{
	static const char *const names[] = { "store", "read", "scrub", "rebuild" };
	static void (*const steps[])(const struct loop *, uint8_t **, size_t) = { store, read_out,
										  scrub, rebuild };
	const size_t thread_count = argc >= 5 ? strtoul(argv[4], NULL, 10) : 0;
	pthread_t threads[THREADS_MAX];
	struct loop loop = { 0 };

	for (size_t i = 0; argc >= 5 && i < ARRAY_SIZE(names); i++)
		if (strcmp(argv[1], names[i]) == 0)
			loop.step = steps[i];
	loop.cipher = argc > 5 ? EVP_get_cipherbyname(argv[5]) : NULL;
	if (!loop.step || (argc > 5 && !loop.cipher) || thread_count < 1 ||
	    thread_count > THREADS_MAX)
		errx(2, "usage: bare store|read|scrub|rebuild DIRECTORY FILE THREADS [CIPHER]");
	open_files(&loop, argv[2], argv[3]);
	for (size_t i = 0; i < thread_count; i++)
		if (pthread_create(&threads[i], NULL, work, &loop) != 0)
			errx(1, "cannot start a thread");
	for (size_t i = 0; i < thread_count; i++)
		pthread_join(threads[i], NULL);
	for (size_t i = 0; i < DRIVES; i++)
		if (fdatasync(loop.drives[i]) != 0)
			err(1, "fdatasync");
	return loop.step == read_out && fdatasync(loop.file) != 0;
}
