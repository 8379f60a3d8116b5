/* The library's lines on the program's standard error. */
#pragma once

#define NOTICE_UNMANAGED "runs unmanaged"

/* Writes "fass: PROGRAM `what`: `cause`". It allocates nothing, and keeps errno. */
void notice(int fd, const char *what, const char *cause);

/* For a thread with a descriptor table of its own: returns a copy of the program's standard error.
 */
int notice_borrow_stderr(void);
