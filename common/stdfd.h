/* Standard streams that were closed when the program started. */
#pragma once

/*
 * Keeps a chip or a socket from getting such a stream's number, and so the messages meant for it.
 * Writing to the stream still fails, and a program that is executed finds it closed.
 */
void stdfd_reserve(void);
