/*
 * Passes a descriptor between two threads of this process that have separate descriptor tables. A
 * program that has closed its connection gets the agent's copy back in this way, even after a
 * chroot. The descriptor travels as a datagram to a socket that the receiver opens, the mailbox,
 * which takes no privilege.
 */
#pragma once

#include <sys/socket.h>
#include <sys/un.h>

struct fdpass {
	int fd; /* in the sender's table */
	struct sockaddr_un receiver;
	socklen_t receiver_bytes;
};

/* Returns the mailbox, or a negative errno value. */
int fdpass_open(struct fdpass *pass);

/* The sender calls this, with the struct fdpass as its argument. */
void fdpass_send(void *argument);

/* Closes the mailbox. Returns the descriptor that was in it, or a negative errno value. */
int fdpass_receive(int mailbox);
