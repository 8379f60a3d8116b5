#include "fassd/service.h"

#include "common/log.h"
#include "common/units.h"
#include "fassd/notify.h"
#include "fassd/private.h"
#include "fassd/variant.h"

#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

#define EXTENSION_PERIOD_S 1

struct service {
	struct daemon *daemon;
	const struct arguments *arguments;
	struct settings *running;
	ev_signal hangup;
	ev_signal terminate;
	ev_signal interrupt;
	ev_prepare stop_check;
	ev_timer extension;
};

static void keep_settings(struct state *state, const struct settings *settings)
{
	char text[STATE_SETTINGS_BYTES] = "";

	settings_save(settings, text, sizeof(text));
	if (*text)
		state_set_settings(state, text);
}

static void on_hangup(struct ev_loop *loop, ev_signal *watcher, int events)
{
	struct service *service = CONTAINER_OF(watcher, struct service, hangup);
	struct mode *mode = service->daemon->mode;
	struct settings settings;
	struct error error;

	(void)loop, (void)events;
	if (settings_load(service->arguments, &settings, &error) < 0 ||
	    variant_check(&settings, &error) < 0) {
		log_error("%s; keeping the old settings", error.text);
		return;
	}
	settings_reload(service->running, &settings);
	keep_settings(mode->link->estate->state, service->running);
	log_set_level(settings.log_level);
	mode->ops->reconfigure(mode, &settings);
	log_info("reloaded the settings");
	settings_warn_of_unused(&settings, service->running->mode);
	settings_warn_of_deferred(&settings, service->running);
}

static void check_stop(struct ev_loop *loop, ev_prepare *watcher, int events)
{
	struct mode *mode = CONTAINER_OF(watcher, struct service, stop_check)->daemon->mode;

	(void)events;
	if (!mode->ops->is_needed(mode))
		ev_break(loop, EVBREAK_ALL);
}

static void on_stop(struct ev_loop *loop, ev_signal *watcher, int events)
{
	struct service *service = watcher->data;
	struct mode *mode = service->daemon->mode;

	(void)events;
	if (!mode->is_stopping) {
		log_info("stopping: giving all pages back");
		notify_send("STOPPING=1");
		ev_timer_again(loop, &service->extension);
		ev_prepare_start(loop, &service->stop_check);
	}
	mode->is_stopping = true;
	mode->link->estate->state->is_stopping = true;
	mode->ops->stop(mode);
}

/* A stop that waits for room must not hold up a shutdown. Any other is given all the time. */
static void on_extension(struct ev_loop *loop, ev_timer *timer, int events)
{
	struct mode *mode = CONTAINER_OF(timer, struct service, extension)->daemon->mode;

	(void)loop, (void)events;
	if (!mode->ops->is_waiting(mode) || !notify_is_shutdown())
		notify_send("EXTEND_TIMEOUT_USEC=5000000");
}

static void announce(const struct daemon *daemon, const struct settings *settings)
{
	const struct nand_info *info = nand_info(daemon->mode->nand);
	uint64_t chip_bytes = nand_block_bytes(info) * info->blocks;
	char details[128];

	daemon->mode->ops->describe(daemon->mode, settings, details, sizeof(details));
	if (!daemon->link->is_successor)
		log_info("serving %s from %s (%s), %s", settings->socket, info->device,
			 units_size(chip_bytes).text, details);
	/* The keeper is the watchdog. systemd's would end it too. */
	notify_send("WATCHDOG_USEC=0\nREADY=1");
}

static void run(struct daemon *daemon, const struct arguments *arguments, struct settings *settings)
{
	struct service service = {daemon, arguments, settings, .terminate.data = &service,
				  .interrupt.data = &service};
	struct ev_loop *loop = daemon->loop;

	ev_signal_init(&service.hangup, on_hangup, SIGHUP);
	ev_signal_init(&service.terminate, on_stop, SIGTERM);
	ev_signal_init(&service.interrupt, on_stop, SIGINT);
	ev_prepare_init(&service.stop_check, check_stop);
	ev_timer_init(&service.extension, on_extension, 0, EXTENSION_PERIOD_S);
	ev_signal_start(loop, &service.hangup);
	ev_signal_start(loop, &service.terminate);
	ev_signal_start(loop, &service.interrupt);
	announce(daemon, settings);
	daemon_run(daemon);
	ev_signal_stop(loop, &service.hangup);
	ev_signal_stop(loop, &service.terminate);
	ev_signal_stop(loop, &service.interrupt);
	ev_prepare_stop(loop, &service.stop_check);
	ev_timer_stop(loop, &service.extension);
}

int service_main(const struct arguments *arguments, struct settings *settings, struct link *link)
{
	struct daemon daemon;
	struct error error;
	int status = daemon_open(&daemon, settings, link, &error);

	/* A successor leaves all as it is for the next. It does not log, as that may need swap. */
	if (status < 0 && link->is_successor) {
		link->estate->state->is_broken = status == -EUCLEAN;
		snprintf(link->estate->state->failure, sizeof(link->estate->state->failure), "%.*s",
			 (int)sizeof(link->estate->state->failure) - 1, error.text);
		_exit(EXIT_FAILURE);
	}
	if (status < 0)
		log_error("%s", error.text);
	else if (HAVE_MODE_PROGRAMS && arguments->owner)
		private_run(&daemon, arguments->owner);
	else
		run(&daemon, arguments, settings);
	status = daemon_close(&daemon) ?: status;
	if (HAVE_MODE_PROGRAMS && status == 0 && arguments->owner)
		private_clean_up(settings);
	return status < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}
