/* What the parts of a restore share. Nothing is visible until the whole archive has been read. */
#pragma once

#include "archive/manifest.h"
#include "archive/restore.h"

/* What becomes of one of the manifest's volumes. */
struct restore_target {
	bool is_wanted;
	/* The volume that it replaces, or NULL. */
	struct volume *volume;
	/* NULL in a dry run, and for a volume that needs no change. */
	struct stage *stage;
	/* Of what was read. */
	uint64_t size_bytes;
	uint64_t crc;
	/* Of changes: what they name, and from the first to the last. */
	uint64_t changed_bytes;
	struct range span;
	enum base_state base;
	/* The volume's `changed_commit`, when it was held against the base. */
	uint64_t compared_commit;
};

struct restore_state {
	struct env *env;
	struct host *host;
	const struct restore_plan *plan;
	struct restore_report *report;
	/* What messages call the archive. */
	const char *name;
	/* For an archive that has none, it is made up as the entries come. */
	struct manifest manifest;
	/* One for each of its volumes. */
	struct restore_target *targets;
	size_t target_count;
	/* In a dry run: why the changes do not apply, which is told once all has been verified. */
	struct error refusal;
};

/* Finds the wanted volumes that have bases, and refuses unless the changes apply to them. */
int restore_check_bases(struct restore_state *restore);
/* Begins the target's stage, if its volume is still the base. */
int restore_begin_changes(struct restore_state *restore, struct restore_target *target);
/* Holds each stage of changes against the digest of what was saved. */
int restore_check_results(struct restore_state *restore);

/* Counts the groups and policies that come with the wanted volumes, and refuses names in use. */
int restore_check_extras(struct restore_state *restore);
/* Adds them, once the volumes are published. The pool must be held. */
int restore_add_extras(struct restore_state *restore);

/* Whether the volume can take what was saved. Plain data for an encrypted one asks for its key. */
int restore_check_key(const struct restore_state *restore, const struct saved_volume *saved,
		      const struct volume *volume);
/* Before the new volumes are published: gives the others the keys that are newer. */
int restore_adopt_keys(const struct restore_state *restore, bool *has_changed);

/* Whether a volume that exists may be changed. */
int restore_check_write(const struct restore_state *restore, struct volume *volume);
/* Prepares the writes to the volumes that are replaced, publishes all, and commits. */
int restore_publish(struct restore_state *restore);
void restore_close_stages(struct restore_state *restore);
