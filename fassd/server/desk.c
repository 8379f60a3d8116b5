#include "fassd/server/desk.h"

#include "fassd/kernel/descriptors.h"

#include <errno.h>
#include <limits.h>
#include <sys/syscall.h>

#define NOT_RECEIVED UINT_MAX

size_t registry_bytes(void)
{
	return sizeof(struct registry) + DESCRIPTORS_MAX * sizeof(struct desk_entry);
}

struct desk_entry *registry_enter(struct registry *registry, struct vault *vault, int fd,
				  const struct ucred *peer)
{
	registry->end = MAX(registry->end, fd + 1);
	VAULT_STAGE(vault, registry->entry[fd],
		    (struct desk_entry){true, .client = {peer->pid, peer->uid, .uid = peer->uid}});
	vault_commit(vault);
	return &registry->entry[fd];
}

static void unwrap(struct desk *desk, struct vault *vault, bool closes_excess)
{
	struct letter *letter = &desk->letter;

	desk->received.msg_hdr.msg_control = desk->control;
	letter->sender = (struct ucred){.pid = -1, .uid = (uid_t)-1};
	letter->status =
		wire_unwrap(&desk->received.msg_hdr, desk->received.msg_len,
			    sizeof(letter->request), &letter->fds, &letter->sender, closes_excess);
	VAULT_STORE(vault, desk->is_unwrapped, true);
}

bool desk_receive(struct desk *desk, struct vault *vault, int fd)
{
	struct iovec part = {&desk->letter.request, sizeof(desk->letter.request)};
	int got;

	desk->is_unwrapped = false;
	desk->letter = (struct letter){0};
	desk->received = (struct mmsghdr){{.msg_iov = &part,
					   .msg_iovlen = 1,
					   .msg_control = desk->control,
					   .msg_controllen = sizeof(desk->control)},
					  NOT_RECEIVED};
	VAULT_STORE(vault, desk->from, fd);
	do
		got = recvmmsg(fd, &desk->received, 1, MSG_DONTWAIT | MSG_CMSG_CLOEXEC, NULL);
	while (got < 0 && errno == EINTR);
	desk->letter.status = got < 0 ? -errno : 0;
	vault_barrier(vault);
	if (got > 0)
		unwrap(desk, vault, true);
	else
		desk_clear(desk, vault, fd);
	return desk->letter.status != -EAGAIN;
}

void desk_clear(struct desk *desk, struct vault *vault, int fd)
{
	if (desk->from == fd)
		VAULT_STORE(vault, desk->from, 0);
}

void desk_defer(struct desk *desk, struct vault *vault, struct desk_entry *entry)
{
	VAULT_STAGE(vault, entry->pending, desk->letter.request);
	VAULT_STAGE(vault, desk->from, (int){0});
	vault_commit(vault);
}

static void conclude(struct desk *desk, struct vault *vault, struct desk_entry *entry)
{
	VAULT_STORE(vault, entry->pending.op, 0);
	desk_clear(desk, vault, desk->to);
	VAULT_STORE(vault, desk->to, 0);
}

int desk_reply(struct desk *desk, struct vault *vault, int fd, struct desk_entry *entry,
	       const struct wire_reply *reply, const struct wire_fds *fds)
{
	struct wire_wrapping wrapping;
	long sent;

	desk->sent = (struct mmsghdr){.msg_hdr = wire_wrap(&wrapping, reply, sizeof(*reply), fds)};
	VAULT_STORE(vault, desk->to, fd);
	/* musl's own function stores the length only afterwards. */
	do
		sent = syscall(SYS_sendmmsg, fd, &desk->sent, 1, MSG_DONTWAIT | MSG_NOSIGNAL);
	while (sent < 0 && errno == EINTR);

	const int status = sent < 0 ? -errno : 0;

	conclude(desk, vault, entry);
	return status;
}

void registry_recover(struct registry *registry, struct vault *vault)
{
	struct desk *desk = &registry->desk;

	if (desk->to && desk->sent.msg_len)
		conclude(desk, vault, &registry->entry[desk->to]);
	VAULT_STORE(vault, desk->to, 0);
	if (desk->received.msg_len == NOT_RECEIVED)
		VAULT_STORE(vault, desk->from, 0);
	/* The predecessor may have closed some, and their numbers may be in use again. */
	if (desk->from && !desk->is_unwrapped)
		unwrap(desk, vault, false);
}
