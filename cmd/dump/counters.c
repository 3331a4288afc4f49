#include <stdlib.h>

#include "base/checksum.h"
#include "common/counter_file.h"
#include "common/extents.h"
#include "common/listing.h"
#include "common/pools.h"
#include "common/report.h"
#include "dump/parts.h"

static void print_table(struct out *out, const struct store *store, const struct wear_table *table)
{
	static const struct listing_column columns[] = {
		{ "extent", "EXTENT", -10 },
		{ "ios", "I/OS", 12 },
		{ "soft_errors", "SOFT", 6 },
		{ "hard_errors", "HARD", 6 },
	};
	char uuid[UUID_TEXT_SIZE];

	out_set(out, "pool_uuid", cell_text(uuid_format(&store->array->pool, uuid)));
	out_say(out, COUNTER_FILE_POOL_LINE "%s", uuid);
	const struct listing listing = LISTING_BEGIN(out, "counters", columns);

	for_each_drive(drive, store->array) {
		for (uint32_t i = 0; i < table->counts[drive]; i++) {
			const struct short_text name =
				extent_name((struct drive_extent){ drive, i });
			const struct wear wear = table->drives[drive][i];

			LISTING_ROW(&listing, cell_text(name.text), cell_count(wear.ios),
				    cell_count(wear.soft_errors), cell_count(wear.hard_errors));
		}
	}
	listing_end(&listing);
}

static void encode_entry(struct encoder *out, struct drive_extent place, struct wear wear)
{
	put_u16(out, place.drive);
	put_padding(out, 2);
	put_u32(out, place.extent);
	put_u64(out, wear.ios);
	put_u64(out, wear.soft_errors);
	put_u64(out, wear.hard_errors);
}

static int print_raw(struct cli *cli, const struct store *store, const struct wear_table *table)
{
	size_t count = 0;

	for_each_drive(drive, store->array)
		count += table->counts[drive];
	const size_t length = COUNTER_FILE_HEADER_BYTES + count * COUNTER_FILE_ENTRY_BYTES;
	SCOPED_FREE uint8_t *data = malloc(length);

	if (!data)
		return fail_memory(cli->env);
	struct encoder out = encoder_of(data, length);
	put_bytes(&out, COUNTER_FILE_MAGIC, COUNTER_FILE_MAGIC_BYTES);
	put_padding(&out, sizeof(uint64_t));
	put_bytes(&out, &store->array->pool, sizeof(store->array->pool));
	put_u64(&out, count);
	for_each_drive(drive, store->array)
		for (uint32_t i = 0; i < table->counts[drive]; i++)
			encode_entry(&out, (struct drive_extent){ drive, i },
				     table->drives[drive][i]);
	store_u64(data + COUNTER_FILE_MAGIC_BYTES,
		  checksum(data + COUNTER_FILE_SEALED_FROM, length - COUNTER_FILE_SEALED_FROM));
	return dump_write_raw(cli, data, length);
}

static int run(struct cli *cli, const struct args *args)
{
	struct wear_table table;
	int err = wear_table_read(cli_store(cli), NO_DRIVE, &table);

	if (!err && args_has(args, "--raw"))
		err = print_raw(cli, cli_store(cli), &table);
	else if (!err)
		print_table(cli->out, cli_store(cli), &table);
	wear_table_free(&table);
	return err;
}

static const struct param params[] = {
	{ "--raw", VALUE_NONE, "write them in binary, with a checksum" },
};

const struct command dump_counters_command = {
	.name = "counters",
	.summary = "print the wear counters of every drive extent",
	.description = "`load counters` takes back any of the three forms: text, JSON or raw.",
	.example = "mraid -p tank dump counters --json",
	PARAMS(params),
	.needs = NEEDS_LOOK,
	.run = run,
};
