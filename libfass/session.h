/*
 * The conversation with the daemon: connecting, attaching, claiming a space after fork, requests.
 * The caller keeps other threads and signals out. Failures leave their cause in `error`.
 */
#pragma once

#include "common/error.h"
#include "libfass/link.h"
#include "libfass/lock.h"

struct session {
	struct link link;
	bool link_is_inherited;
	size_t page_bytes;
	char *anchor; /* NULL until attached */
	enum wire_evict evict;
	struct lock *layout;
	struct error error;
};

int session_connect(struct session *session);
int session_attach(struct session *session);

/* In the child of an attached process; starts no agent. Ends it if its pages are beyond reach. */
int session_claim(struct session *session);

int session_start_agent(struct session *session);
void session_stop_agent(struct session *session);

/* Gets the connection back if the program has closed it. */
int session_repair(struct session *session);

int session_call(struct session *session, struct wire_request request, struct wire_reply *reply);
int session_manage(struct session *session, char *address, size_t bytes, size_t touched_bytes);
