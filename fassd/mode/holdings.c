#include "fassd/mode/holdings.h"

#include "common/log.h"
#include "common/units.h"
#include "fassd/kernel/descriptors.h"
#include "fassd/kernel/textfile.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/un.h>

/* One commit may move a record of the largest page, or change the largest entry. */
#define LARGEST_RECORD_BYTES (65 * KIB)
#define LARGEST_ENTRY_BYTES (2 * KIB)
#define KEYS_BYTES 256

/* A 32-bit process has to fit the tables and the pool in its address space. */
#define MOST_PAGES (sizeof(long) > 4 ? 16000000U : 2000000U)
#define MOST_POOL_BYTES ((sizeof(long) > 4 ? 32768 : 512) * MIB)
#define LEAST_PAGES 4096

_Static_assert(sizeof(struct programs_record) <= STATE_MODE_BYTES, "the state has room for it");
_Static_assert(sizeof(struct ledger_entry) <= LARGEST_ENTRY_BYTES, "a commit has room for it");

static size_t second_vault_bytes(const struct programs_record *record)
{
	return vault_head_bytes(LARGEST_ENTRY_BYTES) + vault_part_bytes(ledger_bytes()) +
	       vault_part_bytes(registry_bytes()) + pager_vault_bytes(record->most_pages);
}

static bool map(struct holdings *holdings, const struct estate *estate, bool is_inherited)
{
	const struct programs_record *record = programs_record(estate->state);
	const size_t first_bytes = (size_t)record->pool_vault_bytes;
	const size_t second_bytes = second_vault_bytes(record);
	const int file = estate->fds[ESTATE_FILE];
	char *base = mmap(NULL, first_bytes + second_bytes, PROT_READ | PROT_WRITE, MAP_SHARED,
			  file, STATE_HEAD_BYTES);

	if (base == MAP_FAILED)
		return false;
	madvise(base, first_bytes + second_bytes, MADV_NOHUGEPAGE);
	holdings->pool_vault = (struct vault){base, first_bytes, is_inherited, .file = file,
					      .file_offset = STATE_HEAD_BYTES};
	holdings->vault =
		(struct vault){base + first_bytes, second_bytes, is_inherited, .file = file,
			       .file_offset = STATE_HEAD_BYTES + first_bytes};
	return true;
}

static int open_vaults(struct holdings *holdings, struct error *error)
{
	const bool is_sound = vault_open(&holdings->vault, LARGEST_ENTRY_BYTES);

	holdings->ledger = vault_take(&holdings->vault, ledger_bytes());
	holdings->registry = vault_take(&holdings->vault, registry_bytes());
	ledger_enter_forks(holdings->ledger, &holdings->vault);
	if (!is_sound || !vault_open(&holdings->pool_vault, LARGEST_RECORD_BYTES))
		return error_set(error, -EUCLEAN, "the state's redo record is broken");
	return 0;
}

static bool lay_out(struct holdings *holdings, const struct estate *estate,
		    const struct nand_info *chip, struct pool_config config)
{
	struct programs_record *record = programs_record(estate->state);

	config.flash.most_slots = record->most_pages;
	config.most_bytes = (size_t)record->most_pool_bytes;
	record->pool_vault_bytes =
		ROUND_UP(vault_head_bytes(LARGEST_RECORD_BYTES) + pool_vault_bytes(chip, &config),
			 STATE_HEAD_BYTES);
	return ftruncate(estate->fds[ESTATE_FILE],
			 (off_t)(STATE_HEAD_BYTES + record->pool_vault_bytes +
				 second_vault_bytes(record))) == 0 &&
	       map(holdings, estate, false);
}

int holdings_create(struct holdings *holdings, const struct estate *estate,
		    const struct nand_info *chip, struct pool_config config, struct error *error)
{
	struct programs_record *record = programs_record(estate->state);
	const uint64_t ram_bytes = (uint64_t)sysconf(_SC_PHYS_PAGES) * config.flash.page_bytes;

	record->wire_version = WIRE_VERSION;
	record->most_pages = MOST_PAGES;
	record->most_pool_bytes = MIN(ram_bytes, MOST_POOL_BYTES);
	while (!lay_out(holdings, estate, chip, config)) {
		record->most_pages /= 2;
		record->most_pool_bytes =
			MIN(record->most_pool_bytes, (uint64_t)record->most_pages * 1024);
		if (record->most_pages < LEAST_PAGES)
			return error_set(
				error, -ENOMEM,
				"cannot make room for the daemon's state: %s; raise the limits "
				"on its address space and on the size of files",
				strerror(errno));
	}
	if (record->most_pages < MOST_PAGES)
		log_warning(
			"can hold only %s of pages, under its limits on address space and on the "
			"size of files",
			units_size((uint64_t)record->most_pages * config.flash.page_bytes).text);
	return open_vaults(holdings, error);
}

int holdings_open(struct holdings *holdings, const struct estate *estate, struct error *error)
{
	*holdings = (struct holdings){0};
	if (!map(holdings, estate, true))
		return error_set(error, -ENOMEM, "out of address space");
	return open_vaults(holdings, error);
}

void holdings_close(struct holdings *holdings)
{
	if (holdings->pool_vault.base)
		munmap(holdings->pool_vault.base,
		       holdings->pool_vault.bytes + holdings->vault.bytes);
}

struct tidying {
	struct holdings *holdings;
	const struct link *link;
	struct sockaddr_un listener;
	uint64_t is_named[DESCRIPTORS_MAX / 64];
};

static void name(void *context, int fd)
{
	if (fd >= 0 && fd < DESCRIPTORS_MAX)
		((struct tidying *)context)->is_named[fd / 64] |= UINT64_C(1) << fd % 64;
}

static struct sockaddr_un address_of(int fd)
{
	struct sockaddr_un address = {0};

	getsockname(fd, (struct sockaddr *)&address, &(socklen_t){sizeof(address)});
	return address;
}

/* The predecessor may have died between accept() and the registry. */
static bool is_accepted(const struct tidying *tidying, int fd, struct ucred *peer)
{
	const struct sockaddr_un address = address_of(fd);

	return memcmp(&address, &tidying->listener, sizeof(address)) == 0 &&
	       getpeername(fd, (struct sockaddr *)&(struct sockaddr_un){0}, &(socklen_t){0}) == 0 &&
	       getsockopt(fd, SOL_SOCKET, SO_PEERCRED, peer, &(socklen_t){sizeof(*peer)}) == 0;
}

static bool tidy(void *context, int fd)
{
	const struct tidying *tidying = context;
	struct ucred peer;

	if (fd <= STDERR_FILENO || fd >= DESCRIPTORS_MAX ||
	    (tidying->is_named[fd / 64] >> fd % 64 & 1) || link_has_descriptor(tidying->link, fd))
		return true;
	if (is_accepted(tidying, fd, &peer))
		registry_enter(tidying->holdings->registry, &tidying->holdings->vault, fd, &peer);
	else
		descriptors_close_foreign(fd);
	return true;
}

void holdings_tidy(struct holdings *holdings, const struct link *link)
{
	struct tidying tidying = {holdings, link,
				  .listener = address_of(link->estate->fds[ESTATE_LISTENER])};
	const struct registry *registry = holdings->registry;
	const struct letter *letter = &registry->desk.letter;

	registry_recover(holdings->registry, &holdings->vault);
	name(&tidying, log_fd());
	ledger_each_descriptor(holdings->ledger, name, &tidying);
	for (int fd = 0; fd < registry->end; fd++)
		if (registry->entry[fd].is_used)
			name(&tidying, fd);
	for (size_t at = 0; registry->desk.from && at < letter->fds.count; at++)
		name(&tidying, letter->fds.fd[at]);
	descriptors_each(tidy, &tidying);
}

void holdings_lock_keys(const struct estate *estate)
{
	const size_t keys = STATE_HEAD_BYTES + vault_head_bytes(LARGEST_RECORD_BYTES);
	const size_t start = ROUND_DOWN(keys, (size_t)getpagesize());
	const size_t bytes = keys + KEYS_BYTES - start;

	if (fallocate(estate->fds[ESTATE_FILE], 0, (off_t)start, (off_t)bytes) == 0)
		mlock(mmap(NULL, bytes, PROT_READ, MAP_SHARED, estate->fds[ESTATE_FILE],
			   (off_t)start),
		      bytes);
}
