#include "common/unevictable.h"

#include <errno.h>

#define NO_AGENT "its agent thread cannot start"

static const char *explain_no_agent(int cause)
{
	switch (cause) {
	case EAGAIN:
		return NO_AGENT ", as the limit on processes is reached (ulimit -u, or pids.max)";
	case EMFILE:
		return NO_AGENT ", as the limit on descriptors is reached (ulimit -n)";
	case EINVAL:
		return NO_AGENT ", as it has chosen another pid namespace for its children";
	case ENOMEM:
		return NO_AGENT ", for want of memory or address space";
	case EPERM:
	case ENOSYS:
		return NO_AGENT ", as a system call for that is forbidden";
	default:
		return NO_AGENT;
	}
}

const char *unevictable_text(enum wire_unevictable unevictable, int cause)
{
	switch (unevictable) {
	case WIRE_FILTERED:
		return "its seccomp filter may forbid system calls that FASS needs";
	case WIRE_NO_AGENT:
		return explain_no_agent(cause);
	case WIRE_PINS:
		return "it uses direct I/O or pinned memory, which is unsafe with evict = remap";
	case WIRE_REMAP_FAILS:
		return "mremap() fails, as it is at its limit on memory or on mappings";
	default:
		return "it has no agent thread";
	}
}
