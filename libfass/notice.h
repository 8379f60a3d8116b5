/* The library's lines on the program's standard error. */
#pragma once

#define NOTICE_UNMANAGED "runs unmanaged"
#define NOTICE_DAEMON_IS_GONE                                                                      \
	"fass: the daemon is gone, and part of this program's memory with it: killing it\n"
#define NOTICE_MAPPING_IS_LOST                                                                     \
	"fass: the kernel refused to map a page of this program again: killing it\n"

/* Writes "fass: PROGRAM `what`: `cause`". It allocates nothing, and keeps errno. */
void notice(int fd, const char *what, const char *cause);

/* Returns a copy of the program's standard error, for a thread with its own descriptor table. */
int notice_borrow_stderr(void);

/* For the agent. Writes the line, and kills the process with SIGBUS. */
_Noreturn void notice_and_kill(const char *line);
