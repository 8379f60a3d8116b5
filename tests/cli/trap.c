/* A preloaded library that ends the process if libfass calls a function that others often wrap. */
#include <stdlib.h>

#define TRAP(name)                                                                                 \
	void trap_##name(void) __asm__(#name);                                                     \
	void trap_##name(void)                                                                     \
	{                                                                                          \
		abort();                                                                           \
	}

TRAP(socket)
TRAP(socketpair)
TRAP(connect)
TRAP(bind)
TRAP(setsockopt)
TRAP(sendmsg)
TRAP(recvmsg)
TRAP(fstat)
TRAP(fstat64)
TRAP(fcntl64)
TRAP(getrlimit64)
TRAP(close)
TRAP(clone)
TRAP(syscall)
TRAP(pthread_once)
TRAP(pthread_sigmask)
