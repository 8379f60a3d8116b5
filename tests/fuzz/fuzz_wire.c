/*
 * The wire protocol, against the real server, pager and store in this process. The input is a
 * script for a few connections: requests, descriptors, an agent's answers and hang-ups. Afterwards
 * the daemon must be able to stop, and hold nothing.
 */
#include "common/channel.h"
#include "common/log.h"
#include "fassd/kernel/call_timeout.h"
#include "fassd/mode/programs.h"
#include "fassd/server/server.h"
#include "tests/fuzz/fuzz.h"

#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#define PEERS 3
#define MAX_STEPS 40
#define MOST_PAGES 65536

/* Each peer may register this many pages, which nothing here ever touches. */
#define ARENA_PAGES 64

enum action {
	ACTION_TAME, /* a request with the right version, and a range in the peer's arena */
	ACTION_RAW,
	ACTION_ANSWER,
	ACTION_HANG_UP,
	ACTIONS,
};

struct step {
	uint8_t action;
	uint8_t peer;
	uint8_t descriptor;
	uint8_t length;
	struct wire_request request;
};

struct peer {
	int link;
	int agent;
	struct channel *channel;
	char *arena;
};

static struct server server;
static struct programs programs = {.mode.ops = &programs_ops};
static size_t page_bytes;

/* libFuzzer needs the timer for itself. */
void call_timeout_arm(void)
{
}

void call_timeout_rest(void)
{
}

static void on_progress(void *context)
{
	(void)context;
	pager_progress(programs.pager);
}

static void set_up(void)
{
	const struct pool_hooks hooks = {.progress = on_progress};
	struct pool_config config = {
		.flash = {.page_bytes = (uint32_t)getpagesize(), .parity = true}};
	struct error error;

	log_start("fuzz", 0);
	page_bytes = config.flash.page_bytes;
	programs.device = -1;
	REQUIRE(nand_open("sim,size=4M", &programs.mode.nand, &error) == 0);
	REQUIRE(pool_open(programs.mode.nand, &config, &hooks, &programs.pool, &error) == 0);
	programs.mode.log = pool_log(programs.pool);
}

static void turn(void)
{
	for (int count = 0; count < 3; count++) {
		ev_run(EV_DEFAULT, EVRUN_NOWAIT);
		flashlog_run(pool_log(programs.pool));
	}
}

static int new_pair(int *other)
{
	const int on = 1;
	int pair[2];

	REQUIRE(socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK, 0, pair) == 0);
	setsockopt(pair[1], SOL_SOCKET, SO_PASSCRED, &on, sizeof(on));
	*other = pair[1];
	return pair[0];
}

static void end_agent(struct peer *peer)
{
	if (!peer->channel)
		return;
	close(peer->agent);
	munmap(peer->channel, channel_bytes(page_bytes));
	peer->channel = NULL;
}

static void take_replies(struct peer *peer)
{
	struct wire_reply reply;
	struct wire_fds fds;

	while (wire_receive(peer->link, &reply, sizeof(reply), &fds, NULL, 0) == 0) {
		REQUIRE(reply.status <= 0 && memchr(reply.text, 0, sizeof(reply.text)));
		REQUIRE(reply.status == 0 || (fds.count == 0 && reply.text[0]));
		if (fds.count >= 3) {
			end_agent(peer);
			peer->agent = fds.fd[2];
			fds.fd[2] = fds.fd[--fds.count];
			peer->channel = mmap(NULL, channel_bytes(page_bytes),
					     PROT_READ | PROT_WRITE, MAP_SHARED, fds.fd[1], 0);
			send(peer->agent, "", 1, MSG_NOSIGNAL);
		}
		wire_close_fds(&fds);
	}
}

static struct wire_fds descriptors_for(const struct step *step)
{
	struct wire_fds fds = {.count = 1};

	if (step->request.op == WIRE_ATTACH && step->descriptor < 200)
		fds.fd[0] = (int)syscall(SYS_userfaultfd, O_NONBLOCK);
	else if (step->request.op == WIRE_BRANCH && step->descriptor < 200)
		close(new_pair(&fds.fd[0]));
	else if (step->descriptor >= 230)
		fds.fd[0] = open("/dev/null", O_RDONLY);
	else
		fds.count = 0;
	fds.count &= fds.fd[0] >= 0;
	return fds;
}

static void send_request(const struct peer *peer, struct step step)
{
	static const uint16_t ops[] = {
		WIRE_HELLO,    WIRE_ATTACH,  WIRE_AGENT, WIRE_ADOPT, WIRE_PAGE_OUT,
		WIRE_PREFETCH, WIRE_MANAGE,  WIRE_COLD,	 WIRE_USAGE, WIRE_BRANCH,
		WIRE_CLAIM,    WIRE_DEVICE,  WIRE_STATS, WIRE_PS,    WIRE_WEAR,
		WIRE_BUDGET,   WIRE_RELEASE, WIRE_KEEP,	 WIRE_SCAN,  WIRE_UNEVICTABLE,
		WIRE_CEDE,     WIRE_VERIFY,
	};
	struct wire_request *request = &step.request;
	size_t length = sizeof(*request);

	if (step.action % ACTIONS == ACTION_TAME) {
		uint64_t first = ANCHOR_PAGES + request->address % (ARENA_PAGES - ANCHOR_PAGES);

		request->version = WIRE_VERSION;
		request->op = ops[request->op % ARRAY_SIZE(ops)];
		request->pid = request->pid % 2 ? (uint32_t)getpid() : 0;
		request->address = (uintptr_t)peer->arena +
				   (request->op == WIRE_ATTACH ? 0 : first * page_bytes);
		request->bytes =
			(ARENA_PAGES - first - request->bytes % (ARENA_PAGES - first)) * page_bytes;
	} else {
		/* Anywhere but in this process's memory. */
		request->address |= UINT64_C(1) << 62;
		length -= step.length > 200 ? step.length % length : 0;
	}

	struct wire_fds fds = descriptors_for(&step);

	wire_send(peer->link, request, length, &fds, 0);
	wire_close_fds(&fds);
}

static void answer(const struct peer *peer, const struct step *step)
{
	const uint8_t *bytes = (const uint8_t *)&step->request;

	if (!peer->channel)
		return;
	for (size_t at = 0; at < channel_pages(page_bytes); at++) {
		peer->channel->result[at] = (uint8_t)((bytes[at] + CHANNEL_TAKEN) % 8);
		memcpy(channel_page(peer->channel, at, page_bytes), step, step->length % 40);
	}
	peer->channel->state = (uint32_t)(step->descriptor + CHANNEL_ANSWERED) % 10;
	send(peer->agent, "", 1, MSG_NOSIGNAL);
}

static void run_step(struct peer *peer, const struct step *step)
{
	if (peer->link < 0) {
		int other;

		peer->link = new_pair(&other);
		server_adopt(&server, other, &(struct ucred){getpid(), getuid(), getgid()});
	}
	if (step->action % ACTIONS == ACTION_ANSWER) {
		answer(peer, step);
	} else if (step->action % ACTIONS != ACTION_HANG_UP) {
		send_request(peer, *step);
	} else if (step->descriptor % 2) {
		end_agent(peer);
	} else {
		close(peer->link);
		peer->link = -1;
	}
	turn();
	take_replies(peer);
}

static void stop(struct peer *peers)
{
	struct pager *pager = programs.pager;

	for (struct peer *peer = peers; peer < peers + PEERS; peer++) {
		end_agent(peer);
		close(peer->link);
	}
	pager_stop(pager);
	while (pager_space_count(pager))
		turn();
	server_stop(&server);
	REQUIRE(pager_program_count(pager) == 0);
	REQUIRE(control_stats(pager).resident_bytes == 0);
	pager_close(pager);
	REQUIRE(pool_stats(programs.pool).pages == 0);
	REQUIRE(flashlog_stats(pool_log(programs.pool)).used_bytes == 0);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	const struct pager_config config = {WIRE_EVICT_MOVE, 256 * KIB, -1, true,
					    .most_pages = MOST_PAGES};
	struct vault vault = {.bytes = ledger_bytes() + registry_bytes() +
				       pager_vault_bytes(MOST_PAGES) + MIB};
	struct peer peers[PEERS];
	struct error error;
	struct step step;

	if (!programs.pool)
		set_up();

	size_t arena_bytes = ARENA_PAGES * page_bytes;
	char *arenas = mmap(NULL, PEERS * arena_bytes, PROT_READ | PROT_WRITE,
			    MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	for (size_t at = 0; at < PEERS; at++)
		peers[at] = (struct peer){.link = -1, .arena = arenas + at * arena_bytes};
	vault.base =
		mmap(NULL, vault.bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	REQUIRE(vault_open(&vault, sizeof(struct ledger_entry)));
	programs.mode.vault = &vault;
	programs.mode.registry = vault_take(&vault, registry_bytes());
	REQUIRE(pager_open(EV_DEFAULT, programs.pool, &vault, vault_take(&vault, ledger_bytes()),
			   &config, &programs.pager, &error) == 0);
	server_start(&server, EV_DEFAULT, &(struct report_sources){.mode = &programs.mode}, -1);
	for (size_t at = 0; at < MIN(size / sizeof(step), MAX_STEPS); at++) {
		memcpy(&step, data + at * sizeof(step), sizeof(step));
		run_step(&peers[step.peer % PEERS], &step);
	}
	stop(peers);
	munmap(vault.base, vault.bytes);
	programs.mode.vault = NULL;
	munmap(arenas, PEERS * arena_bytes);
	return 0;
}
