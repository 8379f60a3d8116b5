#include "fassd/keeper/ledger.h"

#include "fassd/kernel/descriptors.h"

#include <stddef.h>
#include <sys/mman.h>

/* Only the pages for descriptors in use are ever touched. */
#define LEDGER_BYTES (sizeof(struct ledger) + DESCRIPTORS_MAX * sizeof(struct ledger_entry))

struct ledger *ledger_new(void)
{
	void *ledger = mmap(NULL, LEDGER_BYTES, PROT_READ | PROT_WRITE,
			    MAP_SHARED | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

	return ledger == MAP_FAILED ? NULL : ledger;
}

void ledger_free(struct ledger *ledger)
{
	munmap(ledger, LEDGER_BYTES);
}

void ledger_note_owner(struct ledger *ledger, int uffd, pid_t pid, uint64_t tag, uint64_t anchor)
{
	struct ledger_entry *entry = ledger_entry(ledger, uffd);

	entry->anchor = anchor;
	entry->pid = pid;
	entry->former_tag = entry->tag;
	atomic_signal_fence(memory_order_seq_cst);
	entry->tag = tag;
	entry->is_used = true;
}

void ledger_note_fork(struct ledger *ledger, int parent_uffd, int child_uffd)
{
	const struct ledger_entry *parent = ledger_entry(ledger, parent_uffd);

	ledger_entry(ledger, child_uffd)->needs_daemon = parent->needs_daemon;
	ledger_note_owner(ledger, child_uffd, 0, parent->tag, parent->anchor);
}

void ledger_erase(struct ledger *ledger, int uffd)
{
	struct ledger_entry *entry = ledger_entry(ledger, uffd);

	entry->is_used = false;
	entry->needs_daemon = false;
	entry->tag = 0;
}
