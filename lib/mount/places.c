#include "mount/places.h"

#include <search.h>
#include <stdlib.h>

static int by_parent_and_name(const void *left, const void *right)
{
	const struct place *a = left;
	const struct place *b = right;

	return a->parent != b->parent ? compare_u64((uintptr_t)a->parent, (uintptr_t)b->parent)
				      : strcmp(a->name, b->name);
}

void places_init(struct places *places, struct place_content top)
{
	*places = (struct places){ .top = { .name = "", .content = top } };
}

static void keep(void *place)
{
	(void)place;
}

void places_destroy(struct places *places)
{
	tdestroy(places->by_name, keep);
	for (struct place *place = places->top.next, *next; place; place = next) {
		next = place->next;
		free(place);
	}
}

struct place *places_find(const struct places *places, struct place *parent, const char *name)
{
	struct place *const *found = tfind(&(struct place){ .parent = parent, .name = name },
					   &places->by_name, by_parent_and_name);

	return found ? *found : NULL;
}

struct place *places_add(struct places *places, struct place *parent, const char *name,
			 const struct place_content *content)
{
	const size_t size = strlen(name) + 1;
	struct place *place = malloc(sizeof(*place) + size);

	if (!place)
		return NULL;
	*place = (struct place){ .parent = parent,
				 .name = memcpy(place + 1, name, size),
				 .content = *content,
				 .depth = parent->depth + 1,
				 .previous = &places->top,
				 .next = places->top.next };
	struct place **slot = tsearch(place, &places->by_name, by_parent_and_name);

	if (!slot) {
		free(place);
		return NULL;
	}
	(*slot)->is_named = false;
	*slot = place;
	place->is_named = true;
	parent->references++;
	if (place->next)
		place->next->previous = place;
	places->top.next = place;
	return place;
}

void places_release(struct places *places, struct place *place, uint64_t references)
{
	while (place->parent && (place->references -= references) == 0) {
		struct place *parent = place->parent;

		if (place->is_named)
			tdelete(place, &places->by_name, by_parent_and_name);
		place->previous->next = place->next;
		if (place->next)
			place->next->previous = place->previous;
		free(place);
		place = parent;
		references = 1;
	}
}
