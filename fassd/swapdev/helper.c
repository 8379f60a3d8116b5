#include "fassd/swapdev/helper.h"

#include "common/thread.h"
#include "fassd/kernel/lockdown.h"

#include <errno.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

struct helper_state {
	struct device device;
	int priority;
	pthread_t runner;
	bool is_connected;
};

static void *run_device(void *device)
{
	device_run(device);
	return NULL;
}

static int carry_out(struct helper_state *state, enum helper_command command)
{
	if (command == HELPER_SWAP_ON)
		return device_swap_on(&state->device, state->priority);
	if (command == HELPER_SWAP_OFF)
		return device_swap_off(&state->device);

	int status = thread_start("fass-nbd", run_device, &state->device, &state->runner);

	state->is_connected = status == 0;
	return status ?: device_prepare_queue(&state->device);
}

static void serve(struct helper_state *state, int socket)
{
	enum helper_command command;
	sigset_t all;

	/* A service manager signals the whole group, and NBD_DO_IT ends the device at any signal.
	 */
	sigfillset(&all);
	sigprocmask(SIG_SETMASK, &all, NULL);
	signal(SIGCHLD, SIG_DFL);
	setsid();
	prctl(PR_SET_NAME, "fass-swapctl");
	/* The kernel must see the socket close when the daemon dies. */
	close(state->device.socket);
	/* Its code is in RAM anyway, because the daemon locks the same files. */
	lockdown_memory();
	while (recv(socket, &command, sizeof(command), 0) == sizeof(command)) {
		int status = carry_out(state, command);

		send(socket, &status, sizeof(status), MSG_NOSIGNAL);
	}
	if (state->is_connected) {
		pthread_join(state->runner, NULL);
		device_abandon(&state->device);
	}
}

int helper_start(struct helper *helper, const struct device *device, int priority)
{
	int pair[2];

	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, pair) < 0)
		return -errno;
	*helper = (struct helper){fork(), pair[0]};
	if (helper->pid == 0) {
		close(pair[0]);
		serve(&(struct helper_state){.device = *device, .priority = priority}, pair[1]);
		_exit(0);
	}

	int status = helper->pid < 0 ? -errno : 0;

	close(pair[1]);
	return status;
}

int helper_send(const struct helper *helper, enum helper_command command)
{
	return send(helper->socket, &command, sizeof(command), MSG_NOSIGNAL) < 0 ? -errno : 0;
}

int helper_receive(const struct helper *helper)
{
	int status;
	ssize_t got;

	do
		got = recv(helper->socket, &status, sizeof(status), 0);
	while (got < 0 && errno == EINTR);
	return got == sizeof(status) ? status : -EPIPE;
}

void helper_stop(struct helper *helper)
{
	if (helper->socket >= 0)
		close(helper->socket);
	while (helper->pid > 0 && waitpid(helper->pid, NULL, 0) < 0 && errno == EINTR)
		continue;
}
