/*
 * A time limit for the daemon's system calls.
 *
 * One thread serves all clients, so it must never block. But a client can make some calls wait: it
 * shares the O_NONBLOCK flag of its userfaultfd with us, and a socket that it sends can linger when
 * we close it. So while the loop is busy, a timer signal interrupts any such wait. An idle loop
 * gets one last signal, and then none.
 */
#pragma once

void call_timeout_install(void);

/* Call these when the loop has woken, and before it sleeps. They seldom make a system call. */
void call_timeout_arm(void);
void call_timeout_rest(void);
