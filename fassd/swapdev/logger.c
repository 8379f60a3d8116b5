#include "fassd/swapdev/logger.h"

#include "common/log.h"
#include "common/thread.h"

#include <stdio.h>
#include <stdlib.h>

#define MAX_LINES 32

struct line {
	enum log_level level;
	char text[384];
};

struct logger {
	pthread_t thread;
	pthread_mutex_t lock; /* over all that follows */
	pthread_cond_t wake;
	struct line lines[MAX_LINES];
	unsigned first;
	unsigned count;
	unsigned dropped;
	bool is_to_end;
};

static bool take_line(void *context, enum log_level level, const char *text)
{
	struct logger *logger = context;

	if (pthread_equal(pthread_self(), logger->thread))
		return false;
	pthread_mutex_lock(&logger->lock);
	if (logger->count < MAX_LINES) {
		struct line *line = &logger->lines[(logger->first + logger->count++) % MAX_LINES];

		line->level = level;
		snprintf(line->text, sizeof(line->text), "%s", text);
	} else {
		logger->dropped++;
	}
	pthread_mutex_unlock(&logger->lock);
	pthread_cond_signal(&logger->wake);
	return true;
}

/* Waits for the next line. Returns false once there is none, and none will come. */
static bool next_line(struct logger *logger, struct line *line)
{
	bool has_line = true;

	pthread_mutex_lock(&logger->lock);
	while (!logger->count && !logger->dropped && !logger->is_to_end)
		pthread_cond_wait(&logger->wake, &logger->lock);
	if (logger->count) {
		*line = logger->lines[logger->first];
		logger->first = (logger->first + 1) % MAX_LINES;
		logger->count--;
	} else if (logger->dropped) {
		line->level = LOG_LEVEL_WARNING;
		snprintf(line->text, sizeof(line->text),
			 "%u lines were dropped: they came too fast", logger->dropped);
		logger->dropped = 0;
	} else {
		has_line = false;
	}
	pthread_mutex_unlock(&logger->lock);
	return has_line;
}

static void *run(void *logger)
{
	for (struct line line; next_line(logger, &line);)
		log_line(line.level, "%s", line.text);
	return NULL;
}

struct logger *logger_start(void)
{
	struct logger *logger = malloc(sizeof(*logger));

	if (!logger)
		return NULL;
	*logger = (struct logger){.lock = PTHREAD_MUTEX_INITIALIZER,
				  .wake = PTHREAD_COND_INITIALIZER};
	if (thread_start("fassd-log", run, logger, &logger->thread) < 0) {
		free(logger);
		return NULL;
	}
	log_divert(take_line, logger);
	return logger;
}

void logger_stop(struct logger *logger)
{
	if (!logger)
		return;
	pthread_mutex_lock(&logger->lock);
	logger->is_to_end = true;
	pthread_mutex_unlock(&logger->lock);
	pthread_cond_signal(&logger->wake);
	pthread_join(logger->thread, NULL);
	log_divert(NULL, NULL);
	free(logger);
}
