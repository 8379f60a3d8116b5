#include "tests/unit/swapdev/mortal.h"

unsigned seed;
char device[128];
int fds[NAND_MAX_FDS];
void (*at_step)(void);
uint32_t before[MAX_PAGES];
uint32_t after[MAX_PAGES];

static unsigned rng;
static struct nand_papers papers;

void real_submit(struct nand *nand, struct nand_op *op) __asm__("__real_nand_submit");
void wrap_submit(struct nand *nand, struct nand_op *op) __asm__("__wrap_nand_submit");
void wrap_random(void *bytes, size_t count) __asm__("__wrap_randombytes_buf");

static void on_step(void)
{
	if (at_step)
		at_step();
}

void wrap_submit(struct nand *nand, struct nand_op *op)
{
	real_submit(nand, op);
	if (op->kind != NAND_READ)
		on_step();
}

uint32_t below(uint32_t limit)
{
	return (uint32_t)rand_r(&rng) % limit;
}

/* The keys decide which pages are remembered. */
void wrap_random(void *bytes, size_t count)
{
	for (size_t at = 0; at < count; at++)
		((uint8_t *)bytes)[at] = (uint8_t)below(256);
}

void open_chip(unsigned index, const char *options, int sharing)
{
	struct error error;

	rng = seed = (unsigned)runner_number("FASS_TEST_SEED", (int)index + 1);
	snprintf(device, sizeof(device), "sim,size=384K,chip=small,seed=%u%s", seed, options);
	CHECK(nand_open(device, &peer.nand, &error) == 0);
	nand_avoid_io_uring(peer.nand);
	nand_describe(peer.nand, &papers, fds);
	peer.vault.on_step = on_step;
	peer_make_vault(sharing);
	CHECK(peer.pages > 1 && peer.pages <= MAX_PAGES && peer_open_map() == 0);
	memset(before, 0xff, sizeof(before));
	memset(after, 0xff, sizeof(after));
}

int take_over(void)
{
	struct error error;

	CHECK(nand_adopt(device, &papers, fds, false, &peer.nand, &error) == 0);
	peer.vault.is_inherited = true;
	peer.map = NULL;
	return peer_open_map();
}

bool holds(const void *page, uint32_t content)
{
	return content != ABSENT && memcmp(page, peer_page(content), PAGE_BYTES) == 0;
}

/* Some are one word, some are the same as another, and the rest compress more or less. */
uint32_t draw_content(void)
{
	const uint32_t kinds[] = {0, 0, HALF_NOISE, ALIKE};

	return below(8) == 0 ? below(3) : below(1 << 20) | kinds[below(4)];
}
