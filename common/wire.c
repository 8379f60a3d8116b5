#include "common/wire.h"

#include "common/sys.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/un.h>
#include <unistd.h>

const char *wire_socket_path(const char *given)
{
	if (!given)
		given = secure_getenv("FASS_SOCKET");
	return given && *given ? given : WIRE_DEFAULT_SOCKET;
}

int wire_connect(const char *path)
{
	struct sockaddr_un address = {.sun_family = AF_UNIX};
	size_t length = strlen(path);

	if (length >= sizeof(address.sun_path))
		return -ENAMETOOLONG;
	memcpy(address.sun_path, path, length);

	int fd = (int)sys(socket, AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0);
	long status;

	if (fd < 0)
		return fd;
	while ((status = sys(connect, fd, &address, sizeof(address))) == -EINTR)
		;
	if (status == 0)
		return fd;
	sys(close, fd);
	return (int)status;
}

struct msghdr wire_wrap(struct wire_wrapping *wrapping, const void *message, size_t bytes,
			const struct wire_fds *fds)
{
	struct msghdr header = {.msg_iov = &wrapping->part, .msg_iovlen = 1};

	*wrapping = (struct wire_wrapping){.part = {(void *)message, bytes}};
	if (fds && fds->count) {
		unsigned fd_bytes = (unsigned)(fds->count * sizeof(int));
		struct cmsghdr *rights = (struct cmsghdr *)wrapping->control;

		header.msg_control = rights;
		header.msg_controllen = (socklen_t)CMSG_SPACE(fd_bytes);
		rights->cmsg_level = SOL_SOCKET;
		rights->cmsg_type = SCM_RIGHTS;
		rights->cmsg_len = (socklen_t)CMSG_LEN(fd_bytes);
		memcpy(CMSG_DATA(rights), fds->fd, fd_bytes);
	}
	return header;
}

int wire_send(int socket, const void *message, size_t bytes, const struct wire_fds *fds, int flags)
{
	struct wire_wrapping wrapping;
	struct msghdr header = wire_wrap(&wrapping, message, bytes, fds);
	long sent;

	while ((sent = sys(sendmsg, socket, &header, flags | MSG_NOSIGNAL)) == -EINTR)
		;
	return sent < 0 ? (int)sent : 0;
}

int wire_unwrap(struct msghdr *header, size_t got, size_t bytes, struct wire_fds *fds,
		struct ucred *sender, bool closes_excess)
{
	fds->count = 0;
	for (struct cmsghdr *part = CMSG_FIRSTHDR(header); part; part = CMSG_NXTHDR(header, part)) {
		if (part->cmsg_type == SCM_CREDENTIALS && sender)
			memcpy(sender, CMSG_DATA(part), sizeof(*sender));
		if (part->cmsg_type != SCM_RIGHTS)
			continue;
		for (size_t at = 0; CMSG_LEN(at) < part->cmsg_len; at += sizeof(int)) {
			int fd;

			memcpy(&fd, CMSG_DATA(part) + at, sizeof(fd));
			if (fds->count < WIRE_MAX_FDS)
				fds->fd[fds->count++] = fd;
			else if (closes_excess)
				sys(close, fd);
		}
	}
	if (got == 0)
		return -ECONNRESET;
	if (got != bytes || (header->msg_flags & MSG_TRUNC))
		return -EBADMSG;
	return header->msg_flags & MSG_CTRUNC ? -EMFILE : 0;
}

int wire_receive(int socket, void *message, size_t bytes, struct wire_fds *fds,
		 struct ucred *sender, int flags)
{
	_Alignas(struct cmsghdr) char control[WIRE_CONTROL_BYTES];
	struct iovec part = {.iov_base = message, .iov_len = bytes};
	struct msghdr header = {.msg_iov = &part,
				.msg_iovlen = 1,
				.msg_control = control,
				.msg_controllen = sizeof(control)};
	ssize_t got;

	fds->count = 0;
	while ((got = sys(recvmsg, socket, &header, flags | MSG_CMSG_CLOEXEC)) == -EINTR)
		;
	return got < 0 ? (int)got : wire_unwrap(&header, (size_t)got, bytes, fds, sender, true);
}

int wire_call(int socket, struct wire_request request, struct wire_reply *reply,
	      struct wire_fds *fds)
{
	static const char hung_up[] = "the daemon closed the connection";
	static const char no_descriptors[] = "too many open files";

	request.version = WIRE_VERSION;

	int status = wire_send(socket, &request, sizeof(request), fds, 0);

	fds->count = 0;
	/* A daemon that turns a connection away says why, then hangs up. */
	if (status == 0 || status == -EPIPE || status == -ECONNRESET)
		status = wire_receive(socket, reply, sizeof(*reply), fds, NULL, 0);
	if (status == -ECONNRESET)
		status = wire_receive(socket, reply, sizeof(*reply), fds, NULL, MSG_DONTWAIT);
	if (status == -EMFILE)
		memcpy(reply->text, no_descriptors, sizeof(no_descriptors));
	else if (status < 0)
		memcpy(reply->text, hung_up, sizeof(hung_up));
	else
		status = reply->status;
	reply->text[sizeof(reply->text) - 1] = '\0';
	if (status < 0)
		wire_close_fds(fds);
	return status;
}

void wire_close_fds(struct wire_fds *fds)
{
	while (fds->count)
		sys(close, fds->fd[--fds->count]);
}
