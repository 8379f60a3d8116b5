/*
 * A client can make some calls wait that never should: it shares the O_NONBLOCK flag of its
 * userfaultfd with us, and a socket that it sends can linger when it is dropped. While the loop is
 * busy, a timer signal cuts any such wait short. An idle loop gets one last signal, then none.
 */
#pragma once

void tripwire_install(void);

/* Call these when the loop has woken, and before it sleeps. They seldom make a system call. */
void tripwire_arm(void);
void tripwire_rest(void);
