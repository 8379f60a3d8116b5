/*
 * The loan of a descriptor to a thread of this process that has another descriptor table. It
 * travels as a datagram to a mailbox that the borrower opens, which takes no privilege.
 */
#pragma once

#include <sys/socket.h>
#include <sys/un.h>

struct loan {
	int fd; /* in the lender's table */
	struct sockaddr_un borrower;
	socklen_t borrower_bytes;
};

/* Returns the mailbox, or a negative errno value. */
int loan_ask(struct loan *loan);

/* For the lender, with the struct loan as its argument: sends the descriptor. */
void loan_grant(void *argument);

/* Closes the mailbox. Returns the descriptor that was in it, or a negative errno value. */
int loan_collect(int mailbox);
