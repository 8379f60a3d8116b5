/*
 * The loan of a descriptor to a thread of this process that has another descriptor table. It
 * travels as a datagram to a mailbox that the borrower opens, which takes no privilege.
 */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/socket.h>
#include <sys/un.h>

/* All zeros asks for nothing. There is one borrower at a time. */
struct loan {
	_Atomic uint32_t is_wanted;
	struct sockaddr_un borrower;
	socklen_t borrower_bytes;
};

/* Returns the mailbox, or a negative errno value. The caller then wakes the lender. */
int loan_ask(struct loan *loan);

/* Waits a while for the lender. Returns whether it has answered. */
bool loan_await(struct loan *loan, int timeout_ms);

/* Closes the mailbox. Returns the descriptor that was in it, or a negative errno value. */
int loan_collect(int mailbox);

/* For the lender: sends `fd`, if a loan is wanted. Makes bare system calls only. */
void loan_grant(struct loan *loan, int fd);
