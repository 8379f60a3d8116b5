/* The test itself as a client, speaking the protocol without libfass. */
#pragma once

#include "common/channel.h"
#include "tests/system/harness/daemon.h"

struct impostor {
	int link;
	struct wire_reply reply;
	struct wire_fds fds; /* of the last reply */

	/* Set by impostor_attach(). */
	int uffd;
	int channel_fd;
	int agent_socket;
	struct channel *channel;
};

/* Connects and greets. */
struct impostor impostor_connect(const struct daemon *daemon);

/* Sends `fd` too, unless it is negative. Returns the reply's status. */
int impostor_call(struct impostor *impostor, struct wire_request request, int fd);

int impostor_new_userfaultfd(void);
char *impostor_map(size_t bytes);

void impostor_attach_without_agent(struct impostor *impostor);

/* Attaches, and reports an agent that does not exist. */
void impostor_attach(struct impostor *impostor);

/* Maps `bytes`, has them managed and touches them. */
char *impostor_fill(struct impostor *impostor, size_t bytes);

/* The daemon must give a reason that holds `text`, and hang up. */
void impostor_expect_dismissal(struct impostor *impostor, const char *text);
