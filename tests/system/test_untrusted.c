/* Clients that break the rules get a clear answer, and a bystander with pages out never notices. */
#include "common/util.h"
#include "tests/system/harness/impostor.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#define REQUEST(name, ...)                                                                         \
	((struct wire_request){.version = WIRE_VERSION, .op = WIRE_##name, __VA_ARGS__})

static struct daemon fassd;
static struct process bystander;

static void start(void)
{
	fassd = daemon_start((struct daemon_options){.budget = "2M"});
	bystander = daemon_pause_client(&fassd, "hold");
}

/* The bystander has more than the budget, so it needs both its faults and evictions served. */
static void expect_no_harm(void)
{
	int64_t pages_in = daemon_figure(&fassd, "paging.pages_in");

	process_succeed(&bystander);
	ck_assert_int_gt(daemon_figure(&fassd, "paging.pages_in"), pages_in);
}

static int count_descriptors(void)
{
	DIR *folder = opendir(harness_format("/proc/%d/fd", fassd.process.pid));
	int count = 0;

	ck_assert_ptr_nonnull(folder);
	while (readdir(folder))
		count++;
	closedir(folder);
	return count - 2;
}

START_TEST(malformed_messages_are_refused)
{
	static const size_t lengths[] = {1, sizeof(struct wire_request) - 1, 4096};
	static char bytes[4096];
	struct wire_request future = REQUEST(STATS);
	struct impostor impostor;

	start();

	int descriptors = count_descriptors();
	unsigned waited_ms = 0;

	for (size_t at = 0; at < ARRAY_SIZE(lengths); at++) {
		impostor = impostor_connect(&fassd);
		wire_send(impostor.link, bytes, lengths[at], &(struct wire_fds){3, {0, 1, 2}}, 0);
		impostor_expect_dismissal(&impostor, "wrong length");
	}
	impostor = impostor_connect(&fassd);
	future.version++;
	wire_send(impostor.link, &future, sizeof(future), NULL, 0);
	impostor_expect_dismissal(&impostor, "speaks protocol");

	impostor = impostor_connect(&fassd);
	ck_assert_int_eq(impostor_call(&impostor, (struct wire_request){.op = 999}, -1),
			 -EOPNOTSUPP);
	ck_assert_int_eq(impostor_call(&impostor, REQUEST(MANAGE), -1), -ENOTCONN);
	ck_assert_int_eq(impostor_call(&impostor, REQUEST(STATS), STDIN_FILENO), -EPROTO);
	while (count_descriptors() > descriptors)
		ck_assert_msg(harness_patient(&waited_ms), "the daemon keeps descriptors");
	expect_no_harm();
}

START_TEST(only_a_new_userfaultfd_attaches)
{
	start();

	struct impostor first = impostor_connect(&fassd);
	struct impostor second = impostor_connect(&fassd);
	struct wire_request attach = REQUEST(ATTACH, .address = (uintptr_t)impostor_map(MIB));

	impostor_attach(&first);
	ck_assert_int_eq(impostor_call(&second, attach, first.agent_socket), -EINVAL);
	ck_assert_int_eq(impostor_call(&second, attach, first.uffd), -EINVAL);
	ck_assert_int_eq(
		impostor_call(&second, REQUEST(ATTACH, .address = 1), impostor_new_userfaultfd()),
		-EINVAL);
	ck_assert_int_eq(impostor_call(&first, attach, impostor_new_userfaultfd()), -EPROTO);
	expect_no_harm();
}

START_TEST(ranges_are_checked)
{
	const uint64_t page = getpagesize();
	const uint64_t wrong[][2] = {{1, page}, {page, UINT64_MAX}, {-page, 2 * page}};

	start();

	struct impostor impostor = impostor_connect(&fassd);

	impostor_attach(&impostor);
	for (int op = WIRE_MANAGE; op <= WIRE_COLD; op++) {
		for (size_t at = 0; at < ARRAY_SIZE(wrong); at++) {
			struct wire_request request = {
				.op = op, .address = wrong[at][0], .bytes = wrong[at][1]};

			ck_assert_int_eq(impostor_call(&impostor, request, -1), -EINVAL);
		}
	}
	ck_assert_int_eq(impostor_call(&impostor, REQUEST(PAGE_OUT, .bytes = 1ULL << 62), -1), 0);
	expect_no_harm();
}

START_TEST(a_space_is_not_had_by_guessing_or_by_a_borrowed_connection)
{
	int status;

	start();

	struct process family = daemon_pause_client(&fassd, "hold_in_descendants");
	struct impostor impostor = impostor_connect(&fassd);

	ck_assert_int_eq(impostor_call(&impostor, REQUEST(CLAIM), -1), -ENOENT);
	ck_assert_int_eq(impostor_call(&impostor, REQUEST(CLAIM, .token = {{1, 1}}), -1), -ENOENT);
	impostor_attach(&impostor);

	pid_t child = fork();

	if (child == 0)
		_exit(impostor_call(&impostor, REQUEST(AGENT), -1) != -EPROTO);
	ck_assert_int_eq(waitpid(child, &status, 0), child);
	ck_assert_int_eq(status, 0);
	process_succeed(&family);
	expect_no_harm();
}

enum misconduct {
	NEVER_ANSWERS,
	CLAIMS_AND_STALLS,
	ANSWERS_NOTHING,
	ANSWERS_NONSENSE,
	MISCONDUCTS,
};

static enum misconduct misconduct;
static _Atomic int batches_seen;

static void *play_agent(void *argument)
{
	const struct impostor *impostor = argument;
	struct channel *channel = impostor->channel;
	unsigned seed = 1;
	char byte;

	while (read(impostor->agent_socket, &byte, 1) == 1) {
		batches_seen++;
		for (size_t at = 0; misconduct == ANSWERS_NONSENSE && at < sizeof(*channel); at++)
			((volatile char *)channel)[at] = (char)(rand_r(&seed) % 8);
		if (misconduct == CLAIMS_AND_STALLS)
			channel->state = CHANNEL_CLAIMED;
		else if (misconduct != NEVER_ANSWERS)
			channel->state = CHANNEL_ANSWERED;
		send(impostor->agent_socket, "", 1, MSG_NOSIGNAL);
	}
	return NULL;
}

START_TEST(an_agent_cannot_stall_the_others)
{
	static struct impostor impostor;
	pthread_t thread;

	start();
	impostor = impostor_connect(&fassd);
	impostor_attach(&impostor);
	ck_assert_int_lt(ftruncate(impostor.channel_fd, 0), 0);
	impostor_fill(&impostor, MIB);
	misconduct = _i;
	ck_assert_int_eq(pthread_create(&thread, NULL, play_agent, &impostor), 0);
	expect_no_harm();
	for (unsigned waited_ms = 0; batches_seen == 0;)
		ck_assert_msg(harness_patient(&waited_ms), "the agent was given no batch");
}

START_TEST(a_userfaultfd_that_is_made_to_block_stalls_nobody)
{
	unsigned waited_ms = 0;

	start();

	struct impostor impostor = impostor_connect(&fassd);

	impostor_attach(&impostor);
	ck_assert_int_eq(fcntl(impostor.uffd, F_SETFL, 0), 0);
	impostor_fill(&impostor, 1);
	while (!(fcntl(impostor.uffd, F_GETFL) & O_NONBLOCK))
		ck_assert_msg(harness_patient(&waited_ms), "the daemon waits in read()");
	expect_no_harm();
}

/* A connection to ourselves with unsent data, whose last close waits for an hour. */
static int lingering_socket(void)
{
	static char bytes[65536];
	struct sockaddr_in address = {AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
	socklen_t length = sizeof(address);
	int listener = socket(AF_INET, SOCK_STREAM, 0);
	int fd = socket(AF_INET, SOCK_STREAM, 0);

	ck_assert(bind(listener, (struct sockaddr *)&address, length) == 0 &&
		  listen(listener, 1) == 0 &&
		  getsockname(listener, (struct sockaddr *)&address, &length) == 0 &&
		  connect(fd, (struct sockaddr *)&address, length) == 0);
	while (send(fd, bytes, sizeof(bytes), MSG_DONTWAIT) > 0)
		;
	setsockopt(fd, SOL_SOCKET, SO_LINGER, &(struct linger){1, 3600}, sizeof(struct linger));
	return fd;
}

START_TEST(a_socket_that_lingers_stalls_nobody)
{
	start();

	struct impostor impostor = impostor_connect(&fassd);
	struct wire_fds fds = {1, {lingering_socket()}};

	impostor_attach(&impostor);
	/* Ours must not be the last copy. */
	kill(daemon_serving_pid(&fassd), SIGSTOP);
	wire_send(_i ? impostor.agent_socket : impostor.link, "", 1, &fds, 0);
	wire_close_fds(&fds);
	kill(daemon_serving_pid(&fassd), SIGCONT);
	expect_no_harm();
}

START_TEST(a_client_that_reads_no_reply_is_cut_off)
{
	const struct wire_request request = REQUEST(WEAR);

	start();

	struct impostor impostor = impostor_connect(&fassd);

	while (wire_send(impostor.link, &request, sizeof(request), NULL, 0) == 0)
		;
	impostor_expect_dismissal(&impostor, "before the last reply");
	expect_no_harm();
}

static void limit_daemon(int resource, rlim_t value)
{
	struct rlimit limit;

	ck_assert_int_eq(prlimit(daemon_serving_pid(&fassd), resource, NULL, &limit), 0);
	limit.rlim_cur = value;
	ck_assert_int_eq(prlimit(daemon_serving_pid(&fassd), resource, &limit, NULL), 0);
}

/* Connects until the daemon refuses, and returns how often that worked. */
static int crowd_in(const char *cause)
{
	for (int count = 0;; count++) {
		struct impostor impostor = impostor_connect(&fassd);

		if (impostor_call(&impostor, REQUEST(USAGE), -1) != -ENOTCONN) {
			ck_assert_msg(strstr(impostor.reply.text, cause), "%s",
				      impostor.reply.text);
			return count;
		}
	}
}

START_TEST(a_user_has_a_limit_of_connections)
{
	struct rlimit limit;

	start();
	getrlimit(RLIMIT_NOFILE, &limit);
	limit.rlim_cur = limit.rlim_max;
	setrlimit(RLIMIT_NOFILE, &limit);
	ck_assert_int_gt(crowd_in("limit of"), 2000);
	process_succeed(&bystander);
}

START_TEST(running_out_of_descriptors_harms_no_client)
{
	start();

	struct process forker = daemon_pause_client(&fassd, "hold_and_fork");

	limit_daemon(RLIMIT_NOFILE, count_descriptors() + (_i ? 0 : 30));
	crowd_in("descriptors");
	process_succeed(&forker);
	process_succeed(&bystander);
}

START_TEST(a_client_gets_its_agent_when_no_descriptor_is_free)
{
	int lowest_free = 0;

	fassd = daemon_start((struct daemon_options){.budget = "2M", .evict = harness_method(_i)});

	struct impostor impostor = impostor_connect(&fassd);

	impostor_attach_without_agent(&impostor);
	/* By this answer, the daemon has closed what the attaching left open. */
	ck_assert_int_eq(impostor_call(&impostor, REQUEST(USAGE), -1), 0);
	while (access(harness_format("/proc/%d/fd/%d", fassd.process.pid, lowest_free), F_OK) == 0)
		lowest_free++;
	limit_daemon(RLIMIT_NOFILE, lowest_free);
	ck_assert_int_eq(impostor_call(&impostor, REQUEST(AGENT), -1), 0);
}

START_TEST(running_out_of_memory_harms_no_client)
{
	start();

	const char *statm =
		harness_read(harness_format("/proc/%d/statm", daemon_serving_pid(&fassd)));

	limit_daemon(RLIMIT_AS, strtoull(statm, NULL, 10) * getpagesize());

	struct process hog = process_start((struct command){
		.argv = ARGS(harness_path(HARNESS_HOG), "32", "2000"), .socket = fassd.socket});

	process_succeed(&hog);
	expect_no_harm();
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("untrusted");
	TCase *tests = harness_case(suite, "untrusted", 60);
	/* A sanitized daemon cannot live within a limit on its address space. */
	TCase *plain = harness_case(suite, "plain", 60);

	tcase_add_test(tests, malformed_messages_are_refused);
	tcase_add_test(tests, only_a_new_userfaultfd_attaches);
	tcase_add_test(tests, ranges_are_checked);
	tcase_add_test(tests, a_space_is_not_had_by_guessing_or_by_a_borrowed_connection);
	tcase_add_loop_test(tests, an_agent_cannot_stall_the_others, 0, MISCONDUCTS);
	tcase_add_test(tests, a_userfaultfd_that_is_made_to_block_stalls_nobody);
	tcase_add_loop_test(tests, a_socket_that_lingers_stalls_nobody, 0, 2);
	tcase_add_test(tests, a_client_that_reads_no_reply_is_cut_off);
	tcase_add_test(tests, a_user_has_a_limit_of_connections);
	tcase_add_loop_test(tests, running_out_of_descriptors_harms_no_client, 0, 2);
	tcase_add_loop_test(tests, a_client_gets_its_agent_when_no_descriptor_is_free, 0,
			    harness_method_count());
	tcase_set_tags(plain, "measure");
	tcase_add_test(plain, running_out_of_memory_harms_no_client);
	return suite;
}
