#include "fassd/kernel/call_timeout.h"

#include <errno.h>
#include <signal.h>
#include <stdbool.h>
#include <stddef.h>
#include <sys/time.h>

#define PERIOD_US 20000

/* A signal handler has no other place for its state. */
static volatile sig_atomic_t is_busy;
static volatile sig_atomic_t is_armed;

static void start_timer(void)
{
	setitimer(ITIMER_REAL, &(struct itimerval){.it_value.tv_usec = PERIOD_US}, NULL);
}

static void on_alarm(int signal)
{
	int saved_errno = errno;

	(void)signal;
	is_armed = is_busy;
	if (is_armed)
		start_timer();
	errno = saved_errno;
}

void call_timeout_install(void)
{
	/* SA_RESTART is left out, so that a call which waits fails with EINTR. */
	sigaction(SIGALRM, &(struct sigaction){.sa_handler = on_alarm}, NULL);
}

void call_timeout_arm(void)
{
	is_busy = true;
	if (!is_armed) {
		is_armed = true;
		start_timer();
	}
}

void call_timeout_rest(void)
{
	is_busy = false;
}
