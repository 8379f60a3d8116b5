#include "libfass/loan.h"

#include "common/sys.h"
#include "common/wire.h"

#include <string.h>

int loan_ask(struct loan *loan)
{
	const int on = 1;
	struct sockaddr *address = (struct sockaddr *)&loan->borrower;
	int mailbox = (int)sys(socket, AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);

	if (mailbox < 0)
		return mailbox;
	loan->borrower.sun_family = AF_UNIX;
	loan->borrower_bytes = sizeof(loan->borrower);
	if (sys(setsockopt, mailbox, SOL_SOCKET, SO_PASSCRED, &on, sizeof(on)) < 0 ||
	    sys(bind, mailbox, address, sizeof(sa_family_t)) < 0 ||
	    sys(getsockname, mailbox, address, &loan->borrower_bytes) < 0) {
		int status = -errno;

		sys(close, mailbox);
		return status;
	}
	return mailbox;
}

static int receive(int mailbox)
{
	for (;;) {
		struct wire_fds fds;
		struct ucred sender = {0};
		char byte;
		int status = wire_receive(mailbox, &byte, 1, &fds, &sender, MSG_DONTWAIT);

		/* Anyone can write to an abstract address. */
		if (status == 0 && sender.pid == sys(getpid) && fds.count == 1)
			return fds.fd[0];
		wire_close_fds(&fds);
		if (status < 0 && status != -EBADMSG)
			return status;
	}
}

int loan_collect(int mailbox)
{
	int fd = receive(mailbox);

	sys(close, mailbox);
	return fd;
}

void loan_grant(void *argument)
{
	struct loan *loan = argument;
	_Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(int))] = {0};
	struct cmsghdr *rights = (struct cmsghdr *)control;
	struct iovec part = {.iov_base = "", .iov_len = 1};
	struct msghdr message = {
		.msg_name = &loan->borrower,
		.msg_namelen = loan->borrower_bytes,
		.msg_iov = &part,
		.msg_iovlen = 1,
		.msg_control = control,
		.msg_controllen = sizeof(control),
	};
	long sender = sys(socket, AF_UNIX, SOCK_DGRAM, 0);

	rights->cmsg_level = SOL_SOCKET;
	rights->cmsg_type = SCM_RIGHTS;
	rights->cmsg_len = CMSG_LEN(sizeof(int));
	memcpy(CMSG_DATA(rights), &loan->fd, sizeof(int));
	sys(sendmsg, sender, &message, MSG_DONTWAIT);
	sys(close, sender);
}
