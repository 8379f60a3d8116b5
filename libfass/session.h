/*
 * The conversation with the daemon: connecting, attaching, claiming a space after fork, requests.
 * The caller keeps other threads and signals out. Failures leave their cause in `error`.
 */
#pragma once

#include "common/error.h"
#include "libfass/link.h"

struct session {
	struct link link;
	bool link_is_inherited;
	size_t page_bytes;
	char *anchor; /* NULL until attached */
	enum wire_evict evict;
	struct error error;
};

int session_connect(struct session *session);
int session_attach(struct session *session);

/*
 * For the child of an attached process. It starts no agent. If the daemon has died with some of the
 * child's pages, which would now read as zeros, this kills the child.
 */
int session_claim(struct session *session);

int session_start_agent(struct session *session);
void session_stop_agent(struct session *session);

/* Gets the connection back if the program has closed it. */
int session_repair(struct session *session);

/* As wire_call(), but `fds` may be NULL. */
int session_call(struct session *session, struct wire_request request, struct wire_reply *reply,
		 struct wire_fds *fds);

int session_manage(struct session *session, char *address, size_t bytes, size_t touched_bytes);
