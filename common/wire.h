/*
 * Messages on the daemon's socket (SOCK_SEQPACKET). Each request is one struct wire_request and
 * gets one struct wire_reply, unless marked otherwise. The layout is the same for 32-bit and 64-bit
 * processes. An operation keeps its number for as long as the version stays.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/socket.h>
#include <sys/types.h>
#include <sys/uio.h>

#define WIRE_VERSION 1
#define WIRE_DEFAULT_SOCKET "/run/fass/fassd.sock"
#define WIRE_MAX_FDS 4

/* A program that waits for pages for this share of the time is said to thrash. */
#define WIRE_THRASHING_PERCENT 15

/* Why a daemon with mode = system refuses every request but those for reports. */
#define WIRE_SYSTEM_MODE_TEXT                                                                      \
	"fassd has mode = system, in which the kernel swaps every process and there are no "       \
	"budgets; to limit one service, use a memory cgroup, as with MemoryHigh= in its unit"

enum wire_op {
	/* From fassctl. The first three reply with a memfd that holds JSON. */
	WIRE_STATS = 1,
	WIRE_PS,
	WIRE_WEAR,
	WIRE_BUDGET, /* `bytes` (or WIRE_BUDGET_AUTO) for the tree of `pid`; for all if that is 0 */
	WIRE_RELEASE, /* `pid`; replies once all its pages are back */
	/* Replies with a pipe. A byte 0 on it says that it is done; text up to a byte 1, why not.
	 */
	WIRE_RESTART,

	/* From libfass. */
	WIRE_HELLO = 32, /* no reply. `token` names the tree and `bytes` is its budget, or 0 */
	WIRE_BRANCH,	 /* no reply. Carries a socket: a forked child's own connection */
	WIRE_DEVICE,	 /* replies with /dev/userfaultfd, if there is one */
	WIRE_ATTACH, /* carries a new userfaultfd; `address` is the anchor. Replies with the tag */
	WIRE_CLAIM,  /* `token`, from the token page, names the space. Replies with the tag */
	WIRE_AGENT,  /* replies with userfaultfd, channel, socket and, with remap, kill pipe */
	WIRE_MANAGE = 39, /* `address`, `bytes` */
	WIRE_ADOPT,	  /* the same, for a range with pages in it: `token` has a bit for each */
	WIRE_PAGE_OUT,	  /* `address`, `bytes`; replies when they have left */
	WIRE_PREFETCH,	  /* `address`, `bytes`; replies when they are in, or the budget is spent */
	WIRE_COLD,	  /* `address`, `bytes` */
	WIRE_USAGE,	  /* replies with the caller's own figures */
	WIRE_KEEP,	  /* `address`, `bytes`: from the reply on, these pages never leave */
	WIRE_SCAN, /* `bytes` is an enum wire_scope. `address` is 0, or lies in a new mapping */
	WIRE_UNEVICTABLE, /* `bytes` is an enum wire_unevictable, and `address` an errno value or 0
			   */
	WIRE_CEDE,	  /* `address`, `bytes`: unregisters a range that has no page */
	WIRE_VERIFY,	  /* `address`, `bytes`: asks the kernel; -EFAULT unless all is managed */
};

/* Which of a client's mappings the daemon may adopt without being told of them. */
enum wire_scope {
	WIRE_SCOPE_CHOSEN,  /* none, because a user of fass.h chooses its regions itself */
	WIRE_SCOPE_WATCHED, /* none, but it warns if they outgrow the budget */
	WIRE_SCOPE_HEAP,    /* the heap at the break, and the program's static data */
	WIRE_SCOPE_ALL,
	WIRE_SCOPE_STATIC, /* only the static data, which nobody unmaps */
	WIRE_SCOPES,
};

/* Why a client gives up no pages. */
enum wire_unevictable {
	WIRE_EVICTABLE,
	WIRE_FILTERED,
	WIRE_NO_AGENT,
	WIRE_PINS,
	WIRE_REMAP_FAILS,
};

#define WIRE_BUDGET_AUTO UINT64_MAX

struct wire_token {
	uint64_t word[2];
};

struct wire_request {
	uint16_t version;
	uint16_t op;
	uint32_t pid;
	uint64_t address;
	uint64_t bytes;
	struct wire_token token;
};

enum wire_evict {
	WIRE_EVICT_MOVE,
	WIRE_EVICT_REMAP,
};

struct wire_usage {
	uint64_t budget_bytes;
	uint64_t resident_bytes;
	uint64_t swapped_bytes;
	uint64_t faults;
	uint64_t pages_out;
	uint64_t pages_in;
};

struct wire_reply {
	int32_t status; /* 0, or a negative errno value that `text` explains */
	uint32_t evict; /* enum wire_evict */
	struct wire_usage usage;
	char text[200];
};

/* Descriptors that travel with a message. */
struct wire_fds {
	size_t count;
	int fd[WIRE_MAX_FDS];
};

/* `given`, else $FASS_SOCKET, else the default. */
const char *wire_socket_path(const char *given);

/* Returns a connected socket, or a negative errno value. */
int wire_connect(const char *path);

/* Sends one message; `fds` may be NULL. `flags` are those of sendmsg(2). */
int wire_send(int socket, const void *message, size_t bytes, const struct wire_fds *fds, int flags);

/*
 * Receives one message of exactly `bytes`. Returns 0, -ECONNRESET at the end of the stream,
 * -EBADMSG for another length, -EMFILE if descriptors were dropped, or the socket's error. The
 * caller owns `fds` whatever the result. `sender` may be NULL; it needs SO_PASSCRED.
 */
int wire_receive(int socket, void *message, size_t bytes, struct wire_fds *fds,
		 struct ucred *sender, int flags);

/* The halves of those two, for a caller who makes the system call. */
struct wire_wrapping {
	struct iovec part;
	_Alignas(struct cmsghdr) char control[CMSG_SPACE(WIRE_MAX_FDS * sizeof(int))];
};

struct msghdr wire_wrap(struct wire_wrapping *wrapping, const void *message, size_t bytes,
			const struct wire_fds *fds);

/*
 * There is room for the kernel's limit on one message (SCM_MAX_FD). Descriptors that found none
 * would be closed inside the call, and the sender can make a close wait.
 */
#define WIRE_CONTROL_BYTES (CMSG_SPACE(sizeof(struct ucred)) + CMSG_SPACE(253 * sizeof(int)))

int wire_unwrap(struct msghdr *header, size_t got, size_t bytes, struct wire_fds *fds,
		struct ucred *sender, bool closes_excess);

/*
 * Sends `request` with `fds` and waits for the reply, whose descriptors replace those in `fds`.
 * Returns the reply's status or the socket's error. After a failure `reply->text` gives the cause,
 * and `fds` is empty.
 */
int wire_call(int socket, struct wire_request request, struct wire_reply *reply,
	      struct wire_fds *fds);

void wire_close_fds(struct wire_fds *fds);
