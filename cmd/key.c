#include "commands.h"
#include "common/drives.h"
#include "common/pools.h"
#include "common/report.h"
#include "host/keys.h"
#include "volume/encryption.h"

/* Returns how many there are that are still members. */
static unsigned report_unwiped(struct cli *cli)
{
	struct store *store = cli_store(cli);
	unsigned count = 0;

	out_open_list(cli->out, "unwiped_drives");
	for_each_drive(index, store->array) {
		const bool is_gone = array_state(store->array, index) == DRIVE_GONE;
		char location[DRIVE_LOCATION_SIZE];

		if (!keys_may_linger_on(cli_pool(cli), index))
			continue;
		store_drive_location(store, index, location, sizeof(location));
		out_open(cli->out, NULL);
		out_set(cli->out, "name", cell_text(drive_name(index).text));
		out_set(cli->out, "location", is_gone ? cell_none() : cell_text(location));
		out_close(cli->out);
		if (is_gone)
			out_say(cli->out,
				"Drive d%u has left the pool. If it left after the volume was "
				"made, "
				"the old passphrase may still open what it holds.",
				index);
		else
			out_attention(
				cli->out,
				"Drive d%u (%s) did not answer, so the old passphrase may still "
				"open what it holds.",
				index, location);
		count += !is_gone;
	}
	out_close(cli->out);
	return count;
}

static int do_change(struct cli *cli, const struct args *args)
{
	struct volume *volume;
	int err = cli_volume(cli, args, "VOLUME", &volume);

	if (err || (err = host_change_key(cli_host(cli), volume)))
		return err;
	out_set(cli->out, "volume", cell_text(volume->name));
	out_say(cli->out, "Changed the passphrase of volume %s, and of its snapshots and copies.",
		volume->name);
	if (report_unwiped(cli) > 0)
		out_attention(cli->out,
			      "Once such a drive is back, `mraid scrub` wipes the old key there.");
	out_say(cli->out, "A mirror gets it with its next sync. Clones and backups that were made "
			  "before keep the old one.");
	return 0;
}

static const struct param change_params[] = {
	{ "VOLUME", VALUE_VOLUME, "an encrypted volume", .required = true },
	{ "--new-key-file", VALUE_FILE, "the new passphrase; default: it is asked for twice",
	  .placeholder = "FILE" },
};

static const struct command change = {
	.name = "change",
	.summary = "give an encrypted volume another passphrase",
	.description =
		"The present passphrase comes from --key-file, $MRAID_KEY_FILE or the terminal. No "
		"data is rewritten: the volume's master key is wrapped anew, and the old wrapped "
		"key is wiped on every drive that answers.\n"
		"Whoever had the old passphrase and a copy of the pool has the master key. To shut "
		"them out, make a new volume with `mraid volume copy --encrypt`.",
	.example = "mraid -p tank key change photos\n"
		   "mraid -p tank --key-file old.key key change photos --new-key-file new.key",
	PARAMS(change_params),
	.needs = NEEDS_WRITE,
	.run = do_change,
};

const struct command key_command = {
	.name = "key",
	.summary = "change the passphrase of an encrypted volume",
	.description = "`import --encrypt` and `volume create --encrypt` make such volumes. A lost "
		       "passphrase loses the data.",
	.example = "mraid -p tank key change photos",
	.topic = TOPIC_DATA,
	SUBCOMMANDS(&change),
};
