/* A daemon is killed at each step of each commit, and before each operation of the chip. */
#include "fassd/flashlog/parts.h"
#include "fassd/swapdev/swapdev.h"
#include "tests/unit/swapdev/mortal.h"

#include <endian.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

static struct {
	uint32_t number;
	int status;
	char page[PAGE_BYTES];
} wanted;

static void try_read(void *context)
{
	(void)context;
	if (wanted.status == -EINPROGRESS || wanted.status == -EBUSY)
		wanted.status = map_read(peer.map, wanted.number, wanted.page);
}

static void check_page(uint32_t number)
{
	if (!map_has(peer.map, number)) {
		CHECK(before[number] == ABSENT || after[number] == ABSENT);
		return;
	}
	wanted.number = number;
	wanted.status = -EBUSY;
	for (try_read(NULL); wanted.status == -EINPROGRESS || wanted.status == -EBUSY;)
		flashlog_run(peer.log);
	CHECK(wanted.status == 0);
	CHECK(holds(wanted.page, before[number]) || holds(wanted.page, after[number]));
}

static void act(void)
{
	/* The lower half is static, so that levelling has something to move. */
	const uint32_t half = peer.pages / 2;
	const uint32_t number = before[half - 1] == ABSENT ? below(half) : half + below(half);
	const uint32_t action = below(10);

	if (action < 2) {
		check_page(below(peer.pages));
	} else if (action < 3 && number >= half) {
		after[number] = ABSENT;
		map_discard(peer.map, number);
	} else {
		after[number] = action < 4 && before[0] != ABSENT ? before[0] : draw_content();
		while (map_write(peer.map, number, peer_page(after[number])) < 0) {
			CHECK(!nand_is_idle(peer.nand) || flashlog_has_work(peer.log));
			flashlog_run(peer.log);
		}
	}
	before[number] = after[number];
	/* Without a run for a while, the backlog fills and has to close its holes. */
	if (below(4) == 0)
		flashlog_run(peer.log);
}

static void check_exit(pid_t child)
{
	int status;

	CHECK(child > 0 && waitpid(child, &status, 0) == child && status == 0);
}

static unsigned depth;
static unsigned steps;

/* The child has the vault and a copy of the chip as they are now, and no more of this daemon. */
static void die_in_a_child(void)
{
	const uint64_t serial = peer.map ? peer.log->truth->serial : 0;
	const pid_t child = fork();

	steps++;
	if (child != 0) {
		check_exit(child);
		return;
	}

	const int copy = memfd_create("chip", 0);

	CHECK(sendfile(copy, fds[0], &(off_t){0}, (size_t)MIB) > 0);
	fds[0] = copy;
	/* A damaged page is in the chip's file. New damage could be more than parity mends. */
	device[strlen("sim,size=384K,chip=small")] = '\0';
	at_step = ++depth == 1 && steps % 16 == 0 ? die_in_a_child : NULL;
	wanted.status = 0;
	CHECK(take_over() == 0);
	at_step = NULL;
	CHECK(peer.log->truth->serial >= serial);
	for (uint32_t number = 0; number < peer.pages; number++) {
		check_page(number);
		if (map_has(peer.map, number))
			before[number] =
				holds(wanted.page, after[number]) ? after[number] : before[number];
		else
			before[number] = ABSENT;
		after[number] = before[number];
	}
	for (unsigned more = steps % 16 == 8 ? 60 : 0; more > 0; more--)
		act();
	CHECK(!flashlog_check(peer.log) && nand_counts(peer.nand).illegal_uses == 0);
	_exit(0);
}

static bool has_levelled(void)
{
	const struct head *head = &peer.log->heads[HEAD_STATIC];

	return head->origin + head->fill > 0;
}

/* Each of these is true of a daemon that has just begun that work. */
static bool is_writing(void)
{
	return true;
}

static bool is_collecting(void)
{
	return flashlog_stats(peer.log).counts.gc_copied_bytes > 0;
}

static bool has_repaired(void)
{
	return flashlog_stats(peer.log).counts.pages_repaired > 0;
}

static bool has_retired(void)
{
	return flashlog_stats(peer.log).bad_blocks > 0;
}

static const struct {
	const char *options;
	bool (*has_begun)(void);
} works[] = {
	{"", is_writing},
	{"", is_collecting},
	{"", has_levelled},
	{",page-rots=0.02", has_repaired},
	{",program-fails=0.002", has_retired},
};

#define LEAD_ACTS 5
#define KILLED_ACTS 12

/* A first run finds when the work begins. The seed gives the second the same history. */
static unsigned acts_before(unsigned index)
{
	unsigned acts = 0;

	open_chip(index, works[index].options, MAP_PRIVATE);
	for (; !works[index].has_begun(); acts++) {
		CHECK(acts < 20000);
		act();
	}
	map_close(peer.map);
	nand_close(peer.nand);
	munmap(peer.vault.base, peer.vault.bytes);
	return acts - MIN(acts, LEAD_ACTS);
}

START_TEST(every_page_outlives_a_kill_at_any_step)
{
	peer.config.progress = try_read;
	peer.config.limits.wear_threshold = 2;

	const unsigned acts = acts_before((unsigned)_i);

	open_chip((unsigned)_i, works[_i].options, MAP_PRIVATE);
	for (unsigned done = 0; done < acts; done++)
		act();
	CHECK(_i == 0 || !works[_i].has_begun());
	at_step = die_in_a_child;
	for (unsigned done = 0; done < KILLED_ACTS; done++)
		act();
	while (!nand_is_idle(peer.nand))
		flashlog_run(peer.log);
	at_step = NULL;
	CHECK(works[_i].has_begun() && steps > 100);
}

/* No daemon lives long enough to finish a block. */
START_TEST(many_kills_do_not_choke_a_full_chip)
{
	peer.config.progress = try_read;
	open_chip(0, ",size=1536K", MAP_PRIVATE);
	for (uint32_t round = 0; round < 6 * peer.pages; round++) {
		const uint32_t number = round < peer.pages ? round : below(peer.pages);

		before[number] = after[number] = round + 3;
		for (unsigned runs = 0; map_write(peer.map, number, peer_page(round + 3)) < 0;
		     runs++) {
			CHECK(runs < 1000);
			flashlog_run(peer.log);
		}
		for (uint32_t operations = below(4); operations > 0 && nand_wait(peer.nand);
		     operations--)
			flashlog_submit(peer.log);

		struct nand *old = peer.nand;

		fds[0] = dup(fds[0]);
		map_close(peer.map);
		nand_close(old);
		CHECK(take_over() == 0 && flashlog_failure(peer.log) == 0);
		CHECK(__builtin_popcountll(peer.log->flash.blocks.parities_taken) <=
		      4 * HEAD_KINDS);
		flashlog_submit(peer.log);
	}
	for (uint32_t number = 0; number < peer.pages; number++)
		check_page(number);
}

/* Whichever word of the tables is changed, a successor refuses, dies, fails a read or is right. */
START_TEST(a_damaged_state_gives_no_wrong_byte)
{
	uint32_t *words;
	unsigned refusals = 0;

	peer.config.progress = try_read;
	open_chip(0, "", MAP_PRIVATE);
	for (unsigned done = 0; done < 200; done++)
		act();
	words = (void *)peer.vault.base;
	for (size_t at = 0; at < peer.vault.used_bytes / sizeof(*words); at++) {
		/* Buffers are nearly all noise, and tables have small numbers. */
		if (words[at] == 0 || words[at] >= 1 << 16)
			continue;

		const pid_t child = fork();
		int status;

		if (child == 0) {
			alarm(2);
			close(STDERR_FILENO);
			words[at] = at % 2 ? 0 : words[at] + 1;
			if (take_over() < 0)
				_exit(1);
			flashlog_pause(peer.log);
			for (wanted.number = 0; wanted.number < peer.pages; wanted.number++) {
				wanted.status = map_has(peer.map, wanted.number) ? -EBUSY : -ENOENT;
				for (try_read(NULL);
				     wanted.status == -EINPROGRESS || wanted.status == -EBUSY;)
					flashlog_run(peer.log);
				if (wanted.status == -ENOENT
					    ? before[wanted.number] != ABSENT
					    : wanted.status == 0 &&
						      !holds(wanted.page, before[wanted.number]))
					_exit(42);
			}
			_exit(0);
		}
		waitpid(child, &status, 0);
		CHECK(!WIFEXITED(status) || WEXITSTATUS(status) != 42);
		refusals += status != 0;
	}
	CHECK(refusals > peer.pages / 2);
}

/* Sparse: each run of bytes follows its offset and its length. */
static void load_sample(FILE *in, void (*put)(uint32_t offset, const void *bytes, uint32_t count))
{
	char bytes[64];

	for (uint32_t offset; fread(&offset, sizeof(offset), 1, in) == 1 && offset != ABSENT;) {
		CHECK(fread(bytes, sizeof(bytes), 1, in) == 1);
		put(offset, bytes, sizeof(bytes));
	}
}

static void put_in_vault(uint32_t offset, const void *bytes, uint32_t count)
{
	CHECK(offset + count <= peer.vault.bytes);
	memcpy(peer.vault.base + offset, bytes, count);
}

static void put_on_chip(uint32_t offset, const void *bytes, uint32_t count)
{
	CHECK(pwrite(fds[0], bytes, count, offset) == (ssize_t)count);
}

/*
 * v1.state is a vault and its chip, each as pieces of 64 bytes after their offsets, from a daemon
 * with pages on flash, in a write head and in the backlog, and a read that has had no reply.
 */
START_TEST(version_1_is_taken_over)
{
	FILE *in = fopen(SAMPLES "/v1.state", "re");
	char page[PAGE_BYTES];
	uint64_t cookie;

	open_chip(0, "", MAP_PRIVATE);
	CHECK(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, peer.sockets) == 0);
	map_close(peer.map);
	fds[0] = dup(fds[0]);
	nand_close(peer.nand);
	memset(peer.vault.base, 0, peer.vault.bytes);
	CHECK(in);
	load_sample(in, put_in_vault);
	load_sample(in, put_on_chip);
	fclose(in);
	CHECK(take_over() == 0);
	peer_open_export();
	CHECK(peer_reply(&cookie) == 0 && cookie == 77);
	peer_receive(page, sizeof(page));
	CHECK(holds(page, ALIKE | 1));
	for (uint32_t number = 1; number < 24; number++)
		CHECK(peer_read(number, ALIKE | number) == 0);
	CHECK(sizeof(struct state) == 36208 && offsetof(struct state, mode) == 96 &&
	      sizeof(struct swapdev_record) == 520);
}

Suite *test_suite(void)
{
	Suite *all = suite_create("takeover");
	TCase *every_step = peer_case(all, "steps");

	tcase_set_tags(every_step, "slow");
	tcase_add_loop_test(every_step, every_page_outlives_a_kill_at_any_step, 0,
			    ARRAY_SIZE(works));
	tcase_add_test(peer_case(all, "full"), many_kills_do_not_choke_a_full_chip);
	tcase_add_test(peer_case(all, "damage"), a_damaged_state_gives_no_wrong_byte);
	/* The sample is of a 64-bit, little-endian machine. */
	if (sizeof(long) == 8 && htole32(1) == 1)
		tcase_add_test(peer_case(all, "sample"), version_1_is_taken_over);
	return all;
}
