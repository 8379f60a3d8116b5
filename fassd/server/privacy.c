#include "fassd/server/privacy.h"

#include <stdbool.h>
#include <string.h>

/*
 * Each list names, between spaces, the members of one object that anybody may see: settings, the
 * chip's geometry, the time, and alarms. A figure that is added to a report is hidden until it is
 * listed here.
 */
static const char *const public_keys[] = {
	[PRIVACY_STATS] = " device version daemon evict mode clients uptime_s restricted "
			  "processes_killed pages_lost_in_crashes stopping stop_waiting ",
	/*
	 * A program can find these out about itself. Its bytes in the pool and on flash are left
	 * out: the size of others' pages decides which of its own are pushed to flash, and a set-id
	 * program is listed for a user who may not read its memory.
	 */
	[PRIVACY_PROGRAM] = " pid name uid obstacle unmanaged_bytes resident_bytes swapped_bytes "
			    "budget_bytes faults pages_in pages_out wait_us ",
	[PRIVACY_WEAR] = " device state block_bytes bad_blocks restricted endurance "
			 "hours_in_service shared_chip ",
	[PRIVACY_BLOCK] = "",
};

/*
 * An automatic budget is the sum of what pages take and what is free. Compression only moves bytes
 * from one term to the other.
 */
#define PUBLIC_LIMITS " budget_bytes budget_auto limit_bytes limit_source page_bytes "

static const char *public_keys_of_section(const json_t *stats, const char *name)
{
	/* With mode = system, swapped_bytes is what /proc/swaps tells everyone. */
	if (strcmp(name, "memory") == 0)
		return json_object_get(stats, "swap") ? PUBLIC_LIMITS "swapped_bytes "
						      : PUBLIC_LIMITS;
	if (strcmp(name, "flash") == 0)
		return " page_bytes block_bytes blocks bad_blocks pages_lost state simulated ";
	if (strcmp(name, "swap") == 0)
		return " device zram on size_bytes ";
	return strcmp(name, "wear") == 0 ? public_keys[PRIVACY_WEAR] : "";
}

static bool is_listed(const char *list, const char *key)
{
	for (const char *at = strstr(list, key); at; at = strstr(at + 1, key))
		if (at[-1] == ' ' && at[strlen(key)] == ' ')
			return true;
	return false;
}

static void keep_only(json_t *object, const char *list)
{
	for (void *at = json_object_iter(object); at; at = json_object_iter_next(object, at))
		if (!is_listed(list, json_object_iter_key(at)))
			json_object_iter_set_new(object, at, json_null());
}

void privacy_restrict(json_t *report, enum privacy_report kind)
{
	for (void *at = json_object_iter(report); at; at = json_object_iter_next(report, at)) {
		const char *key = json_object_iter_key(at);
		json_t *value = json_object_iter_value(at);

		if (is_listed(public_keys[kind], key))
			continue;
		if (json_is_object(value))
			keep_only(value, public_keys_of_section(report, key));
		else
			json_object_iter_set_new(report, at, json_null());
	}
}
