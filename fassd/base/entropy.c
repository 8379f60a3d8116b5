#include "fassd/base/entropy.h"

#include "common/log.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <sodium.h>
#include <string.h>
#include <sys/random.h>
#include <sys/time.h>
#include <unistd.h>

/* A kernel that can make entropy from the processor's jitter needs a second or two. */
#define LIMIT_S 60

static void interrupt(int signal)
{
	(void)signal;
}

/* Only a call that blocks sets the kernel gathering jitter, so asking now and then would not do. */
static int block_until_ready(void)
{
	char byte;

	if (getrandom(&byte, 1, 0) == 1)
		return 0;
	if (errno == EINTR)
		return -EINTR;

	/* A seccomp filter may forbid getrandom(). This device waits for the same thing. */
	int fd = open("/dev/random", O_RDONLY | O_CLOEXEC);

	if (fd < 0)
		return -errno;

	int status = read(fd, &byte, 1) < 0 ? -errno : 0;

	close(fd);
	return status;
}

static int wait_within_limit(void)
{
	/* It repeats, in case the first signal comes while no call is blocked. */
	const struct itimerval limit = {.it_value.tv_sec = LIMIT_S, .it_interval.tv_sec = 1};
	struct itimerval old_timer;
	struct sigaction old_action;
	sigset_t alarm_only;
	sigset_t old_mask;

	sigemptyset(&alarm_only);
	sigaddset(&alarm_only, SIGALRM);
	sigaction(SIGALRM, &(struct sigaction){.sa_handler = interrupt}, &old_action);
	sigprocmask(SIG_UNBLOCK, &alarm_only, &old_mask);
	setitimer(ITIMER_REAL, &limit, &old_timer);

	int status = block_until_ready();

	setitimer(ITIMER_REAL, &old_timer, NULL);
	sigprocmask(SIG_SETMASK, &old_mask, NULL);
	sigaction(SIGALRM, &old_action, NULL);
	return status;
}

int entropy_await(struct error *error)
{
	char byte;
	int status = 0;

	if (getrandom(&byte, 1, GRND_NONBLOCK) < 0) {
		if (errno == EAGAIN)
			log_warning(
				"the kernel's random generator is not ready; waiting up to %d s "
				"for entropy",
				LIMIT_S);
		status = wait_within_limit();
	}
	if (status == -EINTR)
		return error_set(error, -ETIMEDOUT,
				 "the kernel has gathered too little entropy in %d s; enable the "
				 "board's hardware generator, or credit a saved seed at boot",
				 LIMIT_S);
	if (status < 0)
		return error_set(
			error, status,
			"getrandom() is refused, and /dev/random cannot be read: %s; allow "
			"one of them",
			strerror(-status));
	return sodium_init() < 0 ? error_set(error, -EIO, "cannot start libsodium") : 0;
}
