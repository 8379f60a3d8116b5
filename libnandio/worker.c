#include "libnandio/worker.h"

#include "common/thread.h"

#include <errno.h>
#include <stdbool.h>
#include <stdlib.h>
#include <sys/eventfd.h>

struct worker {
	pthread_t thread;
	pthread_mutex_t lock;
	pthread_cond_t wake;
	int done_fd;

	int (*call)(void *context);
	void *context;
	int result;
	bool is_stopping;
};

static void *work(void *argument)
{
	struct worker *worker = argument;

	pthread_mutex_lock(&worker->lock);
	while (worker->call || !worker->is_stopping) {
		if (!worker->call) {
			pthread_cond_wait(&worker->wake, &worker->lock);
			continue;
		}
		/* Holding the lock delays nobody: the caller stays away until it hears from us. */
		worker->result = worker->call(worker->context);
		worker->call = NULL;
		pthread_mutex_unlock(&worker->lock);
		eventfd_write(worker->done_fd, 1);
		pthread_mutex_lock(&worker->lock);
	}
	pthread_mutex_unlock(&worker->lock);
	return NULL;
}

int worker_start(int done_fd, struct worker **worker)
{
	struct worker *fresh = malloc(sizeof(*fresh));

	if (!fresh)
		return -ENOMEM;
	*fresh = (struct worker){
		.lock = PTHREAD_MUTEX_INITIALIZER,
		.wake = PTHREAD_COND_INITIALIZER,
		.done_fd = done_fd,
	};

	int status = thread_start("fass-nand", work, fresh, &fresh->thread);

	if (status < 0)
		free(fresh);
	else
		*worker = fresh;
	return status;
}

void worker_stop(struct worker *worker)
{
	pthread_mutex_lock(&worker->lock);
	worker->is_stopping = true;
	pthread_mutex_unlock(&worker->lock);
	pthread_cond_signal(&worker->wake);
	pthread_join(worker->thread, NULL);
	free(worker);
}

void worker_call(struct worker *worker, int (*call)(void *context), void *context)
{
	pthread_mutex_lock(&worker->lock);
	worker->call = call;
	worker->context = context;
	pthread_mutex_unlock(&worker->lock);
	pthread_cond_signal(&worker->wake);
}

int worker_result(struct worker *worker)
{
	pthread_mutex_lock(&worker->lock);

	int result = worker->result;

	pthread_mutex_unlock(&worker->lock);
	return result;
}
