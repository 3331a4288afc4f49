#include "base/step.h"
#include "commands.h"
#include "common/omissions.h"
#include "common/pools.h"
#include "files/reading.h"

#define NS_PER_MILLISECOND 1000000

static const struct column columns[] = {
	{ "name", NULL },   { "type", NULL },		{ "mode", "MODE" },
	{ "uid", "OWNER" }, { "gid", "GROUP" },		{ "size_bytes", "SIZE" },
	{ "target", NULL }, { "modified", "MODIFIED" }, { NULL, "NAME" },
};

struct lister {
	struct env *env;
	struct filesystem *filesystem;
	struct table table;
	struct omissions omissions;
	bool has_met_loss;
};

static const char *type_name(uint32_t mode)
{
	return S_ISREG(mode) ? "file" : S_ISDIR(mode) ? "folder" : S_ISLNK(mode) ? "link" : "other";
}

/* As `ls -l` has it. */
static struct short_text mode_text(uint32_t mode)
{
	struct short_text shown = { "?rwxrwxrwx" };

	shown.text[0] = "?pc?d?b?-?l?s???"[(mode & S_IFMT) >> 12];
	for (unsigned bit = 0; bit < 9; bit++)
		if (!(mode & (S_IRUSR >> bit)))
			shown.text[1 + bit] = '-';
	for (unsigned who = 0; who < 3; who++) {
		char *letter = &shown.text[3 + 3 * who];

		if (mode & (S_ISUID >> who))
			*letter = (*letter == 'x' ? "sst" : "SST")[who];
	}
	return shown;
}

static struct cell time_cell(struct timespec time)
{
	if (time.tv_sec < 0)
		return cell_none();
	/* 0 would mean never. */
	return cell_time(MAX(
		(uint64_t)time.tv_sec * MS_PER_S + (uint64_t)time.tv_nsec / NS_PER_MILLISECOND, 1));
}

static int add_row(struct lister *lister, const char *name, const struct file_info *info)
{
	char target[LINK_TARGET_SIZE] = "";
	char shown[FILE_NAME_SIZE + sizeof(" -> ") + LINK_TARGET_SIZE];
	const int err =
		S_ISLNK(info->mode) ? filesystem_read_link(lister->filesystem, info, target) : 0;

	if (err)
		return err;
	format_text(shown, sizeof(shown), "%s%s%s", name, target[0] ? " -> " : "", target);
	TABLE_ROW(&lister->table, cell_text(name), cell_text(type_name(info->mode)),
		  cell_text(mode_text(info->mode).text), cell_count(info->uid),
		  cell_count(info->gid), cell_bytes(info->size_bytes), cell_unless_empty(target),
		  time_cell(info->modified), cell_text(shown));
	return 0;
}

/* Damage hides no more than it must. */
static int tolerate(struct lister *lister, const char *name, int err)
{
	if (err != ERR_BAD_INPUT && err != ERR_LOST)
		return err;
	lister->has_met_loss |= err == ERR_LOST;
	return omissions_add(lister->env, &lister->omissions, name, "%s",
			     env_error(lister->env).message);
}

static int add_entry(struct lister *lister, const struct folder_entry *entry)
{
	struct file_info info;
	int err = step_is_over(lister->env) ? step_pause(lister->env, 0) : 0;

	if (!err)
		err = filesystem_stat(lister->filesystem, entry->inode, &info);
	return tolerate(lister, entry->name, err ? err : add_row(lister, entry->name, &info));
}

static int add_folder(struct lister *lister, const char *path, uint32_t folder)
{
	struct folder_entries entries;
	int err = tolerate(lister, path, filesystem_list(lister->filesystem, folder, &entries));

	for (size_t i = 0; !err && i < entries.count; i++)
		err = add_entry(lister, &entries.items[i]);
	folder_entries_free(&entries);
	return err;
}

static int list(struct cli *cli, struct lister *lister, const char *path)
{
	const char *slash = strrchr(path, '/');
	struct file_info info;
	int err = filesystem_lookup(lister->filesystem, path, &info);

	if (err)
		return err;
	lister->table = TABLE_BEGIN(cli->out, "entries", columns);
	err = S_ISDIR(info.mode) ? add_folder(lister, path, info.inode)
				 : add_row(lister, slash && slash[1] ? slash + 1 : path, &info);
	table_end(&lister->table);
	if (err || lister->omissions.count == 0)
		return err;
	report_omissions(cli, &lister->omissions);
	return fail_hint(cli->env, lister->has_met_loss ? ERR_LOST : ERR_BAD_INPUT,
			 "Try a snapshot or a backup.", "part of this folder cannot be read");
}

static int run(struct cli *cli, const struct args *args)
{
	struct lister lister = { .env = cli->env };
	struct reading reading;
	struct volume *volume;
	int err = cli_source(cli, args, "VOLUME", &volume);

	if (err)
		return err;
	err = reading_begin(cli_host(cli), volume,
			    (unsigned)args_count(args, "--partition", PARTITION_ANY), &reading);
	lister.filesystem = reading.filesystem;
	if (!err)
		err = list(cli, &lister, args_text(args, "PATH", ""));
	omissions_free(&lister.omissions);
	return reading_end(&reading, err);
}

static const struct param params[] = {
	{ "VOLUME", VALUE_VOLUME, "the volume to read, or VOLUME@SNAPSHOT", .required = true },
	{ "PATH", VALUE_TEXT, "a folder or file in the volume; default: the top" },
	{ "--partition", VALUE_COUNT, "of a disk image that has several filesystems", .min = 1,
	  .max = UINT16_MAX },
};

const struct command ls_command = {
	.name = "ls",
	.summary = "list the files in a volume",
	.description = "The volume is a folder that `mraid import` stored, or a disk image with an "
		       "ext2, ext3 or ext4 filesystem, alone or in an MBR or GPT partition. "
		       "Symbolic links are shown, and not followed.\n"
		       "To list the volumes themselves, use `mraid volume list`.",
	.example = "mraid -p tank ls photos\n"
		   "mraid -p tank ls photos@monday 2030/may\n"
		   "mraid -p tank ls laptop etc --partition 2",
	.topic = TOPIC_DATA,
	PARAMS(params),
	.needs = NEEDS_WRITE_IF_ABLE,
	.run = run,
};
