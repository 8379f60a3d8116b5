/* A call that the program may make by a function of libc or by syscall(), to be passed on. */
#pragma once

#define CALL_ARGUMENTS 6

struct call {
	/*
	 * It goes on the way that it came. A library behind ours may implement mmap() with
	 * syscall(), so turning one into the other could never end.
	 */
	long (*pass_on)(const struct call *call);
	long number;
	long argument[CALL_ARGUMENTS];
};

static inline long call_pass_on(const struct call *call)
{
	return call->pass_on(call);
}
