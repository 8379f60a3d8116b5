#include "libfass/fdpass.h"

#include "common/sys.h"
#include "common/wire.h"

int fdpass_open(struct fdpass *pass)
{
	const int on = 1;
	struct sockaddr *address = (struct sockaddr *)&pass->receiver;
	int mailbox = (int)sys(socket, AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);

	if (mailbox < 0)
		return mailbox;
	pass->receiver.sun_family = AF_UNIX;
	pass->receiver_bytes = sizeof(pass->receiver);
	if (sys(setsockopt, mailbox, SOL_SOCKET, SO_PASSCRED, &on, sizeof(on)) < 0 ||
	    sys(bind, mailbox, address, sizeof(sa_family_t)) < 0 ||
	    sys(getsockname, mailbox, address, &pass->receiver_bytes) < 0) {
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

int fdpass_receive(int mailbox)
{
	int fd = receive(mailbox);

	sys(close, mailbox);
	return fd;
}

void fdpass_send(void *argument)
{
	struct fdpass *pass = argument;
	int sender = (int)sys(socket, AF_UNIX, SOCK_DGRAM, 0);

	if (sys(connect, sender, &pass->receiver, pass->receiver_bytes) == 0)
		wire_send(sender, "", 1, &(struct wire_fds){1, {pass->fd}}, MSG_DONTWAIT);
	sys(close, sender);
}
