#include "libfass/agent.h"

#include "common/sys.h"
#include "libfass/anchor.h"
#include "libfass/fdpass.h"
#include "libfass/host.h"
#include "libfass/link.h"
#include "libfass/lock.h"
#include "libfass/method.h"
#include "libfass/notice.h"

#include <sys/prctl.h>

/* An agent or a daemon that is stuck must not keep the process from ending. */
#define EXIT_PATIENCE_MS 10000

/* How often a thread that waits for a task looks whether the agent is still there to do it. */
#define TASK_CHECK_MS 50

/*
 * A process has one agent. The initialiser keeps this out of .bss, which is anonymous memory and
 * so could be paged.
 */
static struct {
	_Atomic uint32_t phase;
	const struct method *method;
	struct staging staging;
	int link;
	_Atomic uint32_t turn; /* counts the starts and ends of its work, so it is odd meanwhile */

	struct wire_reply *reply; /* while it starts */
	int start_status;

	_Atomic uint32_t has_task;
	void (*task)(void *argument);
	void *task_argument;
} agent = {.link = -1};

/* Once the channel has been seen idle, its pages hold nothing of use until we claim a batch. */
static void empty_channel(void)
{
	const size_t page_bytes = agent.staging.page_bytes;

	sys(madvise, channel_page(agent.staging.channel, 0, page_bytes),
	    channel_pages(page_bytes) * page_bytes, MADV_REMOVE);
}

static enum agent_phase serve(void)
{
	struct channel *channel = agent.staging.channel;

	while (staging_await_daemon(&agent.staging)) {
		if (channel->state == CHANNEL_IDLE)
			empty_channel();
		agent.turn++;
		agent.method->serve(&agent.staging);
		agent.turn++;
		if (agent.has_task) {
			agent.task(agent.task_argument);
			futex_post(&agent.has_task, false);
		}
		if (channel->signals[0] || channel->signals[1])
			host_answer_signals(atomic_exchange(&channel->signals[0], 0) |
					    (uint64_t)atomic_exchange(&channel->signals[1], 0)
						    << 32);
		if (channel->dismissed)
			return AGENT_DISMISSED;
	}
	if (channel->pages_out)
		notice_and_kill(NOTICE_DAEMON_IS_GONE);
	/* The last copy of the userfaultfd closes with this thread, which frees every range. */
	return AGENT_DISCONNECTED;
}

/* The kernel picks the address, as it refuses most others for shared memory if caches alias. */
static int map_channel(int fd)
{
	size_t bytes = channel_bytes(agent.staging.page_bytes);

	agent.staging.channel = sys_mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_SHARED, fd);
	if (!agent.staging.channel)
		return -errno;
	sys(madvise, agent.staging.channel, bytes, MADV_DONTFORK);
	sys(close, fd);
	return 0;
}

/* Nothing is closed after a failure, because the descriptor table ends with the thread. */
static int fetch_descriptors(void)
{
	struct wire_fds fds = {0};
	int status = link_isolate(agent.link)
			     ?: wire_call(agent.link, (struct wire_request){.op = WIRE_AGENT},
					  agent.reply, &fds);

	if (status < 0)
		return status;
	agent.staging.uffd = fds.fd[0];
	agent.staging.socket = fds.fd[2];
	agent.staging.kill_pipe = fds.count > 3 ? fds.fd[3] : -1;
	return map_channel(fds.fd[1]);
}

static int set_up(void)
{
	int status = fetch_descriptors();

	if (status < 0)
		return status;
	sys(prctl, PR_SET_NAME, "fass-agent");
	agent.staging.channel->agent_tid = (uint32_t)sys(gettid);
	agent.method->start(&agent.staging);
	if (agent.staging.pages == 0)
		return -ENOMEM;
	staging_notify_daemon(&agent.staging);
	return 0;
}

static void run(void)
{
	agent.start_status = set_up();
	if (agent.start_status < 0) {
		futex_post(&agent.phase, AGENT_DISMISSED);
		return;
	}
	futex_post(&agent.phase, AGENT_RUNNING);
	futex_post(&agent.phase, serve());
}

static void join(void)
{
	host_join_thread();
	staging_truncate(&agent.staging, 0);
	if (agent.staging.channel)
		sys(munmap, agent.staging.channel, channel_bytes(agent.staging.page_bytes));
	agent.phase = AGENT_NONE;
}

int agent_start(enum wire_evict evict, char *anchor, int link, struct wire_reply *reply)
{
	agent.method = evict == WIRE_EVICT_MOVE ? &method_move : &method_remap;
	agent.staging.page_bytes = (size_t)getpagesize();
	agent.staging.anchor = anchor;
	/* After a fork these describe the parent's mappings, which the child lacks. */
	agent.staging.channel = NULL;
	agent.staging.pages = 0;
	agent.link = link;
	agent.reply = reply;
	agent.phase = AGENT_STARTING;
	reply->text[0] = '\0';

	int status = host_start_thread(run);

	if (status < 0) {
		agent.phase = AGENT_NONE;
		return status;
	}
	while (agent.phase == AGENT_STARTING)
		futex_wait(&agent.phase, AGENT_STARTING, WAIT_FOR_EVER);
	if (agent.start_status < 0)
		join();
	return agent.start_status;
}

void agent_stop(void)
{
	agent.staging.channel->dismissed = true;
	if (agent.phase == AGENT_RUNNING)
		anchor_ring(agent.staging.anchor, agent.staging.page_bytes);
	join();
}

void agent_forget(void)
{
	agent.phase = AGENT_NONE;
	agent.has_task = false;
	agent.turn = 0;
}

enum agent_phase agent_phase(void)
{
	return agent.phase;
}

bool agent_run(void (*task)(void *argument), void *argument)
{
	if (agent.phase != AGENT_RUNNING)
		return false;
	agent.task = task;
	agent.task_argument = argument;
	agent.has_task = true;
	anchor_ring(agent.staging.anchor, agent.staging.page_bytes);
	while (agent.has_task && agent.phase == AGENT_RUNNING)
		futex_wait(&agent.has_task, true, TASK_CHECK_MS);
	return !atomic_exchange(&agent.has_task, false);
}

int agent_borrow_link(void)
{
	struct fdpass pass = {.fd = agent.link};
	int mailbox = fdpass_open(&pass);

	if (mailbox < 0)
		return mailbox;
	agent_run(fdpass_send, &pass);
	return fdpass_receive(mailbox);
}

void agent_expect_code(void)
{
	agent.staging.expects_code = true;
}

void agent_expect_pins(void)
{
	agent.staging.expects_pins = true;
}

void agent_await_answer(void)
{
	uint32_t turn = agent.turn;

	for (int ms = 0; turn % 2 && agent.turn == turn && ms < EXIT_PATIENCE_MS; ms++)
		futex_wait(&agent.turn, turn, 1);
}
