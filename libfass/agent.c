#include "libfass/agent.h"

#include "common/sys.h"
#include "common/util.h"
#include "libfass/anchor.h"
#include "libfass/host.h"
#include "libfass/lifeline.h"
#include "libfass/link.h"
#include "libfass/loan.h"
#include "libfass/notice.h"
#include "libfass/signals.h"
#include "libfass/staging.h"

#include <fcntl.h>
#include <signal.h>
#include <string.h>
#include <sys/prctl.h>

/* Longer than any unmap that is not waiting for a page itself. */
#define LAYOUT_PATIENCE_MS 2

/* An agent or a daemon that is stuck must not keep the process from ending. */
#define EXIT_PATIENCE_MS 10000

/* How often a thread that waits for a job looks whether the agent is still there to do it. */
#define JOB_CHECK_MS 50

#define DAEMON_IS_GONE                                                                             \
	"fass: the daemon is gone, and part of this program's memory with it: stopping\n"
#define MAPPING_IS_LOST "fass: the kernel refused to map a page of this program again: stopping\n"

/*
 * A process has one agent. The initialiser keeps this out of .bss, which is anonymous memory and
 * so could be paged.
 */
static struct {
	_Atomic uint32_t phase;
	struct staging staging;
	struct lock *layout;
	int socket;
	int link;
	int lifeline; /* -1 with move */
	bool expects_pins;
	_Atomic bool expects_filter;
	_Atomic uint32_t is_handing_over;
	_Atomic uint32_t turn; /* counts the starts and ends of its work: odd while it lasts */
	_Atomic bool expects_code;

	struct wire_reply *reply; /* while it starts */
	int start_status;

	_Atomic uint32_t has_job;
	void (*job)(void *argument);
	void *job_argument;
} agent = {.socket = -1};

/* Waits for the daemon's next byte. Returns false if it has hung up. */
static bool await_nudge(void)
{
	char nudge;
	long got;

	do
		got = sys(read, agent.socket, &nudge, sizeof(nudge));
	while (got == -EINTR);
	return got > 0;
}

static void nudge_daemon(void)
{
	while (sys(sendto, agent.socket, "", 1L, MSG_NOSIGNAL, NULL, 0) == -EINTR)
		;
}

static void announce(enum channel_state state)
{
	agent.staging.channel->state = state;
	nudge_daemon();
}

static _Noreturn void end_process(const char *message)
{
	long pid = sys(getpid);
	long self = sys(gettid);
	int stderr_fd = notice_borrow_stderr();
	unsigned long zeros[16] = {0}; /* SIG_DFL as an action, and an empty set */

	sys(write, stderr_fd, message, strlen(message));
	sys(rt_sigaction, SIGBUS, zeros, NULL, KERNEL_SIGSET_BYTES);
	sys(tgkill, pid, self, SIGBUS);
	sys(rt_sigprocmask, SIG_SETMASK, zeros, NULL, KERNEL_SIGSET_BYTES);
	for (;;) /* the first process of a namespace ignores such signals */
		sys(exit_group, 128 + SIGBUS);
}

static bool claim_order(void)
{
	_Atomic uint32_t *state = &agent.staging.channel->state;
	uint32_t seen = *state;

	while (seen == CHANNEL_POSTED || seen == CHANNEL_SUSPENDED) {
		uint32_t next = seen == CHANNEL_POSTED ? CHANNEL_CLAIMED : CHANNEL_MISSED;

		if (atomic_compare_exchange_strong(state, &seen, next))
			return next == CHANNEL_CLAIMED;
	}
	return false;
}

/* Seccomp filters that forbid debugging often kill for process_vm_readv(). */
static void hand_over(void)
{
	agent.is_handing_over = true;
	staging_hand_over(&agent.staging, !agent.expects_filter);
	agent.is_handing_over = false;
}

static void serve_by_move(void)
{
	uint64_t shared[CHANNEL_MAX_PAGES];

	if (!claim_order())
		return;
	agent.staging.takes_code = agent.expects_code;
	staging_take(&agent.staging);
	hand_over();

	size_t count = staging_list_shared(&agent.staging, shared);

	announce(CHANNEL_ANSWERED);
	staging_reset(&agent.staging);
	staging_unshare(&agent.staging, shared, count);
}

/*
 * mremap() takes pinned pages too. So the daemon looks for signs of pinning after the pages have
 * left, when no new pin can reach them, and has them put back if it finds any.
 */
static void take_subject_to_verdict(void)
{
	struct channel *channel = agent.staging.channel;

	if (!lifeline_arm(agent.lifeline))
		end_process(DAEMON_IS_GONE);
	staging_take(&agent.staging);
	announce(CHANNEL_MOVED);
	while (channel->state == CHANNEL_MOVED)
		if (!await_nudge())
			end_process(DAEMON_IS_GONE);
	if (channel->state == CHANNEL_UNDO && !staging_put_back(&agent.staging))
		end_process(MAPPING_IS_LOST);
	lifeline_disarm(agent.lifeline);
	hand_over();
}

static void serve_by_remap(void)
{
	struct channel *channel = agent.staging.channel;
	/* Lock, then claim: an unmap that came before the lock has withdrawn the order. */
	bool is_locked = lock_take(agent.layout, LAYOUT_PATIENCE_MS);
	bool is_claimed = claim_order();

	channel->obstacle = agent.expects_pins	       ? WIRE_PINS
			    : agent.staging.pages == 0 ? WIRE_REMAP_FAILS
						       : WIRE_NO_OBSTACLE;
	if (is_claimed && channel->obstacle)
		memset(channel->result, CHANNEL_REFUSED, sizeof(channel->result));
	else if (is_claimed && is_locked)
		take_subject_to_verdict();
	if (is_claimed)
		announce(CHANNEL_ANSWERED);
	if (is_locked)
		lock_drop(agent.layout);
	if (is_claimed)
		staging_reset(&agent.staging);
}

static enum agent_phase serve(void)
{
	struct channel *channel = agent.staging.channel;

	while (await_nudge()) {
		agent.turn++;
		if (agent.staging.evict == WIRE_EVICT_MOVE)
			serve_by_move();
		else if (channel->state != CHANNEL_IDLE)
			serve_by_remap();
		agent.turn++;
		if (agent.has_job) {
			agent.job(agent.job_argument);
			futex_post(&agent.has_job, false);
		}
		if (channel->dismissed)
			return AGENT_DISMISSED;
	}
	if (channel->pages_out)
		end_process(DAEMON_IS_GONE);
	/* The last copy of the userfaultfd closes with this thread, which frees every range. */
	return AGENT_ORPHANED;
}

/* The kernel picks the address: where caches alias, it refuses most others for shared memory. */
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

/* After a failure, what it has received closes with the thread. */
static int fetch_descriptors(void)
{
	struct wire_fds fds = {0};
	int status = link_isolate(agent.link)
			     ?: wire_call(agent.link, (struct wire_request){.op = WIRE_AGENT},
					  agent.reply, &fds);

	if (status < 0)
		return status;
	agent.staging.uffd = fds.fd[0];
	agent.socket = fds.fd[2];
	agent.lifeline = fds.count > 3 ? fds.fd[3] : -1;
	return map_channel(fds.fd[1]);
}

static int set_up(void)
{
	int status = fetch_descriptors();

	if (status < 0)
		return status;
	sys(prctl, PR_SET_NAME, "fass-agent");
	if (agent.lifeline >= 0)
		lifeline_tie(agent.lifeline);
	if (sys(prctl, PR_GET_SECCOMP) > 0 || sys(prctl, PR_GET_NO_NEW_PRIVS, 0L, 0L, 0L, 0L) > 0)
		agent.expects_filter = true;
	agent.staging.channel->agent_tid = (uint32_t)sys(gettid);
	staging_reset(&agent.staging);
	if (agent.staging.pages == 0)
		return -ENOMEM;
	nudge_daemon();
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
	staging_close(&agent.staging);
	if (agent.staging.channel)
		sys(munmap, agent.staging.channel, channel_bytes(agent.staging.page_bytes));
	agent.phase = AGENT_NONE;
}

int agent_start(const struct agent_setup *setup, struct wire_reply *reply)
{
	agent.staging = (struct staging){
		.evict = setup->evict,
		.page_bytes = setup->page_bytes,
		.anchor = setup->anchor,
	};
	agent.layout = setup->layout;
	agent.link = setup->link;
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
	agent.has_job = false;
	agent.is_handing_over = false;
	agent.turn = 0;
}

enum agent_phase agent_phase(void)
{
	return agent.phase;
}

bool agent_run(void (*job)(void *argument), void *argument)
{
	if (agent.phase != AGENT_RUNNING)
		return false;
	agent.job = job;
	agent.job_argument = argument;
	agent.has_job = true;
	anchor_ring(agent.staging.anchor, agent.staging.page_bytes);
	while (agent.has_job && agent.phase == AGENT_RUNNING)
		futex_wait(&agent.has_job, true, JOB_CHECK_MS);
	return !atomic_exchange(&agent.has_job, false);
}

int agent_borrow_link(void)
{
	struct loan loan = {.fd = agent.link};
	int mailbox = loan_ask(&loan);

	if (mailbox < 0)
		return mailbox;
	agent_run(loan_grant, &loan);
	return loan_collect(mailbox);
}

void agent_expect_code(void)
{
	agent.expects_code = true;
}

void agent_expect_pins(void)
{
	agent.expects_pins = true;
}

void agent_expect_filter(void)
{
	int saved_errno = errno;

	agent.expects_filter = true;
	/* Nobody wakes us, which would cost every order a system call. */
	while (agent.is_handing_over)
		futex_wait(&agent.is_handing_over, true, 1);
	errno = saved_errno;
}

void agent_await_answer(void)
{
	uint32_t turn = agent.turn;

	for (int ms = 0; turn % 2 && agent.turn == turn && ms < EXIT_PATIENCE_MS; ms++)
		futex_wait(&agent.turn, turn, 1);
}
