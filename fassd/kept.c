#include "fassd/kept.h"

#include "common/log.h"
#include "fassd/notify.h"
#include "fassd/service.h"
#include "fassd/takeover/keeper.h"
#include "fassd/takeover/restart.h"
#include "fassd/variant.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

struct kept {
	struct estate *estate;
	const struct arguments *arguments;
	struct settings settings; /* as they were when the keeper started */
};

static const struct mode_ops *ops_of(const struct kept *kept)
{
	return variant_mode(kept->settings.mode);
}

static int fail(const struct error *error)
{
	log_error("%s", error->text);
	return EXIT_FAILURE;
}

int kept_start(char **argv, const struct arguments *arguments, const struct settings *settings)
{
	const bool is_swap = settings->mode == SETTINGS_SYSTEM;
	struct estate estate;
	struct error error;

	if (estate_create(&estate, argv, !is_swap, &error) < 0)
		return fail(&error);
	settings_save(settings, estate.state->settings[0], STATE_SETTINGS_BYTES);
	/* Only a swap device needs its symbols bound beforehand. */
	if (!is_swap)
		return kept_resume(&estate, ESTATE_FOR_KEEPER, arguments);

	const int status = estate_exec(&estate, ESTATE_FOR_KEEPER, "/proc/self/exe");

	log_error("cannot run /proc/self/exe: %s; mount /proc", strerror(-status));
	return EXIT_FAILURE;
}

static int serve(void *context, struct link *link)
{
	struct kept *kept = context;
	struct state *state = kept->estate->state;
	struct error error;

	if (settings_restore(state_settings(state), &kept->settings, &error) < 0)
		return fail(&error);
	log_set_level(kept->settings.log_level);
	return state->exit_status = service_main(kept->arguments, &kept->settings, link);
}

static void do_chore(void *context, uint32_t chore, int fd)
{
	const struct kept *kept = context;

	ops_of(kept)->do_chore(kept->estate, chore, fd);
}

static void clean_up(void *context)
{
	const struct kept *kept = context;

	ops_of(kept)->clean_up(kept->estate, &kept->settings);
}

static void lock(void *context)
{
	const struct kept *kept = context;
	char text[32];

	ops_of(kept)->lock(kept->estate, &kept->settings);
	/* A keeper that the daemon has started is news to systemd. */
	snprintf(text, sizeof(text), "MAINPID=%d", getpid());
	notify_send(text);
}

static int try(struct kept *kept)
{
	static struct settings wanted;
	struct error error;
	int status = settings_load(kept->arguments, &wanted, &error);

	status = status ?: variant_check(&wanted, &error);
	status = status ?: settings_check_takeover(&wanted, &kept->settings, &error);
	status = status ?: ops_of(kept)->try(kept->estate, &wanted, &error);
	if (status < 0)
		return fail(&error);
	settings_save(&wanted, kept->estate->state->settings[STATE_PROPOSAL], STATE_SETTINGS_BYTES);
	restart_pass_trial(kept->estate);
	return EXIT_SUCCESS;
}

int kept_resume(struct estate *estate, enum estate_heir heir, const struct arguments *arguments)
{
	static struct kept kept;
	struct error error;

	kept.estate = estate;
	kept.arguments = arguments;
	if (settings_restore(state_settings(estate->state), &kept.settings, &error) < 0)
		return fail(&error);
	if (heir == ESTATE_FOR_TRIAL)
		return try(&kept);
	return keeper_run(estate, &(struct keeper_hooks){&kept, serve, do_chore, clean_up, lock,
							 kept.settings.mode == SETTINGS_SYSTEM});
}
