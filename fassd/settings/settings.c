#include "fassd/settings/settings.h"

#include "common/log.h"
#include "common/util.h"
#include "fassd/settings/file.h"
#include "fassd/settings/keys.h"

#include <dirent.h>
#include <errno.h>
#include <fnmatch.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static int is_drop_in(const struct dirent *entry)
{
	return fnmatch("*.conf", entry->d_name, FNM_PERIOD) == 0;
}

static int apply_drop_ins(const char *config, struct settings *settings, bool *given,
			  struct error *error)
{
	char path[PATH_MAX + NAME_MAX + sizeof(".d/")];
	struct dirent **entries;
	int status = 0;

	snprintf(path, sizeof(path), "%s.d", config);

	int count = scandir(path, &entries, is_drop_in, alphasort);

	if (count < 0)
		return errno == ENOENT ? 0
				       : error_set(error, -errno, "%s: %s", path, strerror(errno));
	for (int i = 0; i < count; i++) {
		snprintf(path, sizeof(path), "%s.d/%s", config, entries[i]->d_name);
		if (status == 0)
			status = file_apply(path, settings, given, error);
		free(entries[i]);
	}
	free(entries);
	return status;
}

static int apply_files(const struct arguments *arguments, struct settings *settings, bool *given,
		       struct error *error)
{
	if (!arguments->config && arguments->owner)
		return 0;

	const char *config = arguments->config ? arguments->config : FASS_CONFIG;
	int status = file_apply(config, settings, given, error);

	if (status < 0 && (status != -ENOENT || arguments->config))
		return status;
	return apply_drop_ins(config, settings, given, error);
}

/* Cuts the spaces off both ends. */
static char *trim(char *text)
{
	size_t length = strlen(text);

	while (length && text[length - 1] == ' ')
		text[--length] = '\0';
	return text + strspn(text, " ");
}

static int apply_override(const char *override, struct settings *settings, bool *given,
			  struct error *error)
{
	char *copy = strdup(override);
	char *value = copy;
	int status = -EINVAL;

	if (!copy)
		return error_set(error, -ENOMEM, "out of memory");

	const struct key *key = keys_find(trim(strsep(&value, "=")), error);

	if (key && value) {
		given[key - keys] = true;
		status = keys_assign(key, trim(value), settings, error);
	} else if (key) {
		error_set(error, status, "--set %s: expected KEY=VALUE", override);
	}
	free(copy);
	return status;
}

/* Defaults come last, so that a key beats the profile wherever either stands. */
static int apply_defaults(struct settings *settings, const bool *given, struct error *error)
{
	int status = 0;

	for (size_t i = 0; status == 0 && i < KEY_COUNT; i++) {
		const struct key *key = &keys[i];
		bool from_paper = settings->paper_profile && key->paper_preset;

		if (!given[i])
			status = keys_assign(key, from_paper ? key->paper_preset : key->preset,
					     settings, error);
	}
	return status;
}

int settings_load(const struct arguments *arguments, struct settings *settings, struct error *error)
{
	bool given[KEY_COUNT] = {0};

	*settings = (struct settings){.flash.page_bytes = (uint32_t)getpagesize()};

	/* A private daemon shares its standard error with the command that it serves. */
	int status =
		arguments->owner ? apply_override("log-level=warning", settings, given, error) : 0;

	status = status ?: apply_files(arguments, settings, given, error);

	for (size_t i = 0; status == 0 && i < arguments->override_count; i++)
		status = apply_override(arguments->overrides[i], settings, given, error);

	status = status ?: apply_defaults(settings, given, error);
	if (status == 0 && arguments->owner && settings->mode == SETTINGS_SYSTEM)
		return error_set(error, -EINVAL,
				 "a private daemon serves one command, so it cannot have mode = "
				 "system; start fassd itself");
	return status;
}

/* Has room for every key. */
struct key_list {
	char text[KEY_COUNT * 20];
};

/* Names the keys whose values differ, of those whose flags in `mask` are `flags`. */
static struct key_list differences(const struct settings *a, const struct settings *b,
				   unsigned mask, unsigned flags)
{
	struct key_list list = {""};
	size_t at = 0;

	for (const struct key *key = keys; key < keys + KEY_COUNT; key++)
		if ((key->flags & mask) == flags &&
		    memcmp((const char *)a + key->offset, (const char *)b + key->offset,
			   key->bytes) != 0)
			at += (size_t)snprintf(list.text + at, sizeof(list.text) - at, "%s%s",
					       at ? ", " : "", key->name);
	return list;
}

/* A default is not named even if it is written out, because the output of --check has them all. */
void settings_warn_of_unused(const struct settings *settings, enum settings_mode mode)
{
	const unsigned other = mode == SETTINGS_SYSTEM ? KEY_PROGRAMS : KEY_SYSTEM;
	struct settings defaults;
	struct error error;

	for (const struct key *key = keys; key < keys + KEY_COUNT; key++)
		keys_assign(key, key->preset, &defaults, &error);

	const struct key_list list = differences(settings, &defaults, other, other);

	if (*list.text)
		log_warning("these settings have no meaning with mode = %s, and are ignored: %s",
			    mode == SETTINGS_SYSTEM ? "system" : "programs", list.text);
}

void settings_warn_of_deferred(const struct settings *settings, const struct settings *running)
{
	const struct key_list list = differences(settings, running, KEY_LIVE, 0);

	if (*list.text)
		log_warning("a new value takes effect at the next start for: %s", list.text);
}

int settings_check_takeover(const struct settings *settings, const struct settings *running,
			    struct error *error)
{
	const unsigned unused = running->mode == SETTINGS_SYSTEM ? KEY_PROGRAMS : KEY_SYSTEM;
	const struct key_list list =
		differences(settings, running, KEY_LIVE | KEY_RESTART | unused, 0);

	if (*list.text)
		return error_set(error, -EINVAL,
				 "these settings cannot change in a restart: %s; set them back, "
				 "or stop and start the service",
				 list.text);
	return 0;
}

void settings_reload(struct settings *running, const struct settings *settings)
{
	for (const struct key *key = keys; key < keys + KEY_COUNT; key++)
		if (key->flags & KEY_LIVE)
			memcpy((char *)running + key->offset, (const char *)settings + key->offset,
			       key->bytes);
}

void settings_print(const struct settings *settings, FILE *out)
{
	for (size_t i = 0; i < KEY_COUNT; i++) {
		fprintf(out, "%s = ", keys[i].name);
		keys[i].print(&keys[i], (const char *)settings + keys[i].offset, out);
		fputc('\n', out);
	}
}

void settings_save(const struct settings *settings, char *text, size_t bytes)
{
	FILE *out = fmemopen(text, bytes, "w");

	if (!out)
		return;
	settings_print(settings, out);
	fclose(out);
}

int settings_restore(const char *text, struct settings *settings, struct error *error)
{
	bool given[KEY_COUNT] = {0};
	char *copy = *text ? strdup(text) : NULL;

	if (!copy)
		return error_set(error, -ENOMEM, "out of memory");
	*settings = (struct settings){.flash.page_bytes = (uint32_t)getpagesize()};

	const int status = file_apply_text("the running settings", copy, settings, given, error)
				   ?: apply_defaults(settings, given, error);

	free(copy);
	return status;
}
