#include "libfass/session.h"

#include "common/sys.h"
#include "common/uffd.h"
#include "common/unevictable.h"
#include "common/util.h"
#include "libfass/agent.h"
#include "libfass/anchor.h"
#include "libfass/guard.h"
#include "libfass/tree.h"

#include <fcntl.h>
#include <signal.h>
#include <string.h>

#define ADOPT_PAGES (8 * sizeof(struct wire_token))

static const char *describe(int status)
{
#if __GLIBC__ > 2 || __GLIBC_MINOR__ >= 32
	return strerrordesc_np(-status); /* strerror() may allocate, to translate */
#else
	return strerror(-status);
#endif
}

static int connect_failed(struct session *session, int status)
{
	const char *path = session->link.path;

	if (status == -ENOENT || status == -ECONNREFUSED)
		return error_set(&session->error, status, "no fassd is running at %s", path);
	if (status == -EACCES)
		return error_set(&session->error, status,
				 "may not use %s: join the group that owns it", path);
	return error_set(&session->error, status, "cannot reach fassd at %s: %s", path,
			 describe(status));
}

int session_connect(struct session *session)
{
	struct link *link = &session->link;

	link->hello = (struct wire_request){.version = WIRE_VERSION, .op = WIRE_HELLO};
	strncpy(link->path, wire_socket_path(NULL), sizeof(link->path) - 1);
	if (tree_from_environment(&link->hello, &session->error) < 0)
		return -EINVAL;

	int status = link_connect(link);

	return status < 0 ? connect_failed(session, status) : 0;
}

int session_repair(struct session *session)
{
	struct link *link = &session->link;
	int status;

	if (session->link_is_inherited)
		status = link_branch(link);
	else if (link_is_open(link))
		status = 0;
	else if (guard_bans() & BAN_RECONNECT)
		status = -EPERM;
	else if (agent_phase() == AGENT_RUNNING)
		status = link_take(link, agent_borrow_link());
	else
		status = link_connect(link);
	session->link_is_inherited &= status == -EMFILE;
	return status < 0 ? connect_failed(session, status) : 0;
}

int session_call(struct session *session, struct wire_request request, struct wire_reply *reply,
		 struct wire_fds *fds)
{
	int status = session_repair(session);

	if (status < 0)
		return status;
	status = wire_call(session->link.fd, request, reply, fds ?: &(struct wire_fds){0});
	return status < 0 ? error_set(&session->error, status, "%s", reply->text) : 0;
}

/* The daemon lends its /dev/userfaultfd to those who may not make one that takes kernel faults. */
static int make_userfaultfd(struct session *session)
{
	struct wire_reply reply;
	struct wire_fds device = {0};
	const int flags = O_CLOEXEC | O_NONBLOCK;
	int status =
		session_call(session, (struct wire_request){.op = WIRE_DEVICE}, &reply, &device);

	if (status < 0)
		return status;

	int uffd = (int)(device.count ? sys(ioctl, device.fd[0], USERFAULTFD_IOC_NEW, flags)
				      : sys(userfaultfd, flags));

	wire_close_fds(&device);
	if (uffd < 0)
		return error_set(&session->error, uffd,
				 "cannot make a userfaultfd: %s; see fassctl doctor",
				 describe(uffd));
	return uffd;
}

/* WIRE_ATTACH and WIRE_CLAIM end alike. */
static int enter_space(struct session *session, struct wire_request request, struct wire_fds *fds)
{
	struct wire_reply reply;
	int status = session_call(session, request, &reply, fds);

	if (status < 0)
		return status;
	session->evict = reply.evict;
	anchor_set_tag(session->anchor, session->page_bytes, fds->fd[0]);
	wire_close_fds(fds);
	return 0;
}

int session_attach(struct session *session)
{
	int uffd = make_userfaultfd(session);
	struct wire_fds fds = {.count = 1, .fd = {uffd}};
	int status;

	if (uffd < 0)
		return uffd;
	session->anchor = anchor_map(session->page_bytes);
	if (session->anchor)
		status = enter_space(session,
				     (struct wire_request){.op = WIRE_ATTACH,
							   .address = (uintptr_t)session->anchor},
				     &fds);
	else
		status = error_set(&session->error, -ENOMEM, "out of address space");
	sys(close, uffd);
	if (status == 0)
		status = session_start_agent(session);
	if (status < 0 && session->anchor) {
		link_close(&session->link);
		anchor_unmap(session->anchor, session->page_bytes);
		session->anchor = NULL;
	}
	return status;
}

int session_claim(struct session *session)
{
	static const char message[] =
		"fass: the daemon died during fork(), with part of the memory: killing the child\n";
	struct wire_request request = {.op = WIRE_CLAIM, .token = anchor_token(session->anchor)};
	struct wire_fds fds = {0};
	struct link_limit limit;
	int status = enter_space(session, request, &fds);

	if (status == -EMFILE && link_raise_limit(&limit)) {
		status = enter_space(session, request, &fds);
		link_set_limit(limit.soft, limit.hard);
	}
	if (status < 0 && anchor_is_abandoned(session->anchor, session->page_bytes)) {
		long pid = sys(getpid);

		sys(write, STDERR_FILENO, message, sizeof(message) - 1);
		sys(kill, pid, SIGKILL);
		sys(exit_group, 128 + SIGKILL);
	}
	return status;
}

int session_start_agent(struct session *session)
{
	struct wire_reply reply;
	int status = session_repair(session);

	if (status < 0)
		return status;
	status = agent_start(session->evict, session->anchor, session->link.fd, &reply);
	if (status == 0)
		return 0;
	return error_set(&session->error, status, "%s",
			 *reply.text ? reply.text : unevictable_text(WIRE_NO_AGENT, -status));
}

void session_stop_agent(struct session *session)
{
	if (agent_phase() == AGENT_NONE)
		return;
	/* If the program has closed the connection, the agent has the last copy. */
	session_repair(session);
	agent_stop();
}

/* Sets a bit for each of the ADOPT_PAGES pages from `address` that is present. */
static bool find_present(const struct session *session, char *address, size_t bytes,
			 struct wire_token *bits)
{
	unsigned char present[ADOPT_PAGES];
	size_t pages = MIN(DIV_ROUND_UP(bytes, session->page_bytes), ADOPT_PAGES);

	*bits = (struct wire_token){0};
	if (pages == 0 || sys(mincore, address, pages * session->page_bytes, present) < 0)
		return false;
	for (size_t i = 0; i < pages; i++)
		bits->word[i / 64] |= (uint64_t)(present[i] & 1) << i % 64;
	return bits->word[0] || bits->word[1];
}

int session_manage(struct session *session, char *address, size_t bytes, size_t touched_bytes)
{
	const size_t step = ADOPT_PAGES * session->page_bytes;
	struct wire_reply reply;
	struct wire_request request = {.address = (uintptr_t)address,
				       .bytes = ROUND_UP(bytes, session->page_bytes)};

	touched_bytes = MIN(touched_bytes, bytes);
	request.op = find_present(session, address, touched_bytes, &request.token) ? WIRE_ADOPT
										   : WIRE_MANAGE;

	int status = session_call(session, request, &reply, NULL);

	for (size_t at = step; at < touched_bytes && status == 0; at += step) {
		request.op = WIRE_ADOPT;
		request.address = (uintptr_t)address + at;
		request.bytes = ROUND_UP(MIN(step, touched_bytes - at), session->page_bytes);
		if (find_present(session, address + at, touched_bytes - at, &request.token))
			status = session_call(session, request, &reply, NULL);
	}
	return status;
}
