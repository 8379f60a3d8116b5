#include "tests/system/harness/impostor.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

struct impostor impostor_connect(const struct daemon *daemon)
{
	const struct wire_request hello = {.version = WIRE_VERSION, .op = WIRE_HELLO};
	struct impostor impostor = {.link = wire_connect(daemon->socket)};

	ck_assert_int_ge(impostor.link, 0);
	wire_send(impostor.link, &hello, sizeof(hello), NULL, 0);
	return impostor;
}

int impostor_call(struct impostor *impostor, struct wire_request request, int fd)
{
	impostor->fds = (struct wire_fds){fd >= 0, {fd}};
	return wire_call(impostor->link, request, &impostor->reply, &impostor->fds);
}

int impostor_new_userfaultfd(void)
{
	int uffd = (int)syscall(SYS_userfaultfd, O_CLOEXEC | O_NONBLOCK);

	ck_assert_int_ge(uffd, 0);
	return uffd;
}

char *impostor_map(size_t bytes)
{
	char *memory =
		mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	ck_assert_ptr_ne(memory, MAP_FAILED);
	return memory;
}

void impostor_attach_without_agent(struct impostor *impostor)
{
	size_t page_bytes = getpagesize();
	struct wire_request attach = {
		.op = WIRE_ATTACH, .address = (uintptr_t)impostor_map(ANCHOR_PAGES * page_bytes)};
	int uffd = impostor_new_userfaultfd();

	ck_assert_int_eq(impostor_call(impostor, attach, uffd), 0);
	close(uffd);
}

void impostor_attach(struct impostor *impostor)
{
	size_t page_bytes = getpagesize();

	impostor_attach_without_agent(impostor);
	ck_assert_int_eq(impostor_call(impostor, (struct wire_request){.op = WIRE_AGENT}, -1), 0);
	impostor->uffd = impostor->fds.fd[0];
	impostor->channel_fd = impostor->fds.fd[1];
	impostor->agent_socket = impostor->fds.fd[2];
	impostor->channel = mmap(NULL, channel_bytes(page_bytes), PROT_READ | PROT_WRITE,
				 MAP_SHARED, impostor->channel_fd, 0);
	ck_assert_ptr_ne(impostor->channel, MAP_FAILED);
	ck_assert_int_eq(write(impostor->agent_socket, "", 1), 1);
}

char *impostor_fill(struct impostor *impostor, size_t bytes)
{
	char *memory = impostor_map(bytes);
	struct wire_request manage = {
		.op = WIRE_MANAGE, .address = (uintptr_t)memory, .bytes = bytes};

	ck_assert_int_eq(impostor_call(impostor, manage, -1), 0);
	return memset(memory, 1, bytes);
}

void impostor_expect_dismissal(struct impostor *impostor, const char *text)
{
	struct wire_reply *reply = &impostor->reply;
	int status;

	*reply = (struct wire_reply){0};
	/* A hang-up on unread requests is reported once, ahead of the replies that are left. */
	for (int ends = 0; ends < 2; ends += status < 0)
		status = wire_receive(impostor->link, reply, sizeof(*reply), &impostor->fds, NULL,
				      0);
	ck_assert_int_eq(status, -ECONNRESET);
	ck_assert_msg(reply->status < 0 && strstr(reply->text, text), "%s", reply->text);
	close(impostor->link);
}
