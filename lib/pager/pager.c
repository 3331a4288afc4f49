#include "pager/pager.h"

#include <stdlib.h>

static struct pager *pager_of(struct page_device *device)
{
	return CONTAINER_OF(device, struct pager, device);
}

static int op_read(struct page_device *device, struct page_ref ref, uint8_t *data)
{
	return page_read(pager_of(device), ref, data);
}

static int op_read_many(struct page_device *device, const struct page_ref *refs, unsigned count,
			const uint8_t **pages)
{
	return pages_read(pager_of(device), refs, count, pages);
}

static int op_read_unlocked(struct page_device *device, struct page_ref ref, pthread_mutex_t *held,
			    uint8_t *data, bool *is_sound)
{
	return page_read_unlocked(pager_of(device), ref, held, data, is_sound);
}

static int op_check_writable(struct page_device *device)
{
	return txn_check_writable(pager_of(device)->txn);
}

static int op_allocate(struct page_device *device, uint64_t *address)
{
	return page_allocate(pager_of(device), address);
}

static int op_release(struct page_device *device, struct page_ref ref)
{
	return page_free(pager_of(device), ref);
}

static int op_write(struct page_device *device, uint64_t address, const uint8_t *data,
		    struct page_ref *ref)
{
	return page_write(pager_of(device), address, data, ref);
}

static int op_drain(struct page_device *device)
{
	return pages_drain(pager_of(device));
}

static int op_save_bitmap(struct page_device *device)
{
	return pages_save_bitmaps(pager_of(device));
}

static uint64_t op_pages_in_use(struct page_device *device)
{
	const struct mapping *mapping = pager_of(device)->mapping;
	uint64_t pages = 0;

	for (size_t i = 0; i < mapping->metadata_count; i++)
		pages += mapping->metadata[i]->live;
	return pages;
}

static void op_spoil(struct page_device *device)
{
	pager_of(device)->txn->spoiled = true;
}

static const struct page_ops pager_ops = {
	.read = op_read,
	.read_many = op_read_many,
	.read_unlocked = op_read_unlocked,
	.check_writable = op_check_writable,
	.allocate = op_allocate,
	.release = op_release,
	.write = op_write,
	.drain = op_drain,
	.save_bitmap = op_save_bitmap,
	.pages_in_use = op_pages_in_use,
	.spoil = op_spoil,
};

struct pager *pager_create(struct mapping *mapping, struct tally *tally)
{
	struct pager *pager = malloc(sizeof(*pager));

	if (!pager)
		return NULL;
	*pager = (struct pager){
		.device = { &pager_ops },
		.env = mapping->env,
		.array = mapping->array,
		.geometry = mapping->geometry,
		.txn = mapping->txn,
		.mapping = mapping,
		.tally = tally,
		.objects = objects_create(mapping->env, &pager->device, &mapping->txn->head.roots),
		.reading = run_create(mapping->array, RUN_ROWS_MAX, PAGE_RUN_BYTES),
		.writing = run_create(mapping->array, RUN_ROWS_MAX, PAGE_RUN_BYTES),
	};
	if (pager->objects && pager->reading && pager->writing)
		return pager;
	pager_destroy(pager);
	return NULL;
}

void pager_destroy(struct pager *pager)
{
	if (!pager)
		return;
	objects_destroy(pager->objects);
	run_destroy(pager->reading);
	run_destroy(pager->writing);
	free(pager);
}

void pager_reset(struct pager *pager)
{
	objects_drop_cache(pager->objects);
	run_reset(pager->writing);
}
