/*
 * Takes requests in and sends replies, so that a successor knows which requests still lack their
 * reply. It carries those out again, and each gets exactly one.
 *
 * A process can be killed before it sees what recvmsg() or sendmsg() returns. recvmmsg() and
 * sendmmsg() store that in their header first, and the headers are here.
 * fassd/takeover/state.h has the rule for changing these structs.
 */
#pragma once

#include "fassd/pager/client.h"

struct desk_entry {
	bool is_used;
	struct client_record client;
	struct wire_request pending; /* its reply comes later; `op` is 0 if none does */
};

/* A message that has come in. */
struct letter {
	int status; /* as from wire_receive() */
	struct wire_request request;
	struct wire_fds fds;
	struct ucred sender;
};

struct desk {
	int from; /* the connection whose letter is being read or dealt with, or 0 */
	bool is_unwrapped;
	struct mmsghdr received;
	struct letter letter;
	_Alignas(struct cmsghdr) char control[WIRE_CONTROL_BYTES];

	int to; /* the connection that is being replied to, or 0 */
	struct mmsghdr sent;
};

/* All of that, in a vault. */
struct registry {
	struct desk desk;
	int end;		   /* no entry from here on has been used */
	struct desk_entry entry[]; /* by descriptor */
};

size_t registry_bytes(void);

/* Starts an entry for a new connection. */
struct desk_entry *registry_enter(struct registry *registry, struct vault *vault, int fd,
				  const struct ucred *peer);

/* Finishes the call that a predecessor was making. Afterwards `from` is 0 or has a letter. */
void registry_recover(struct registry *registry, struct vault *vault);

/* `vault` may be NULL in all of these. This one returns false if no letter is waiting. */
bool desk_receive(struct desk *desk, struct vault *vault, int fd);

/* Ends the letter, if it is this connection's. Only then may its descriptors be closed. */
void desk_clear(struct desk *desk, struct vault *vault, int fd);

/* Ends the letter, and leaves its request pending. */
void desk_defer(struct desk *desk, struct vault *vault, struct desk_entry *entry);

/* Ends the connection's letter or pending request. Returns as wire_send() does. */
int desk_reply(struct desk *desk, struct vault *vault, int fd, struct desk_entry *entry,
	       const struct wire_reply *reply, const struct wire_fds *fds);
