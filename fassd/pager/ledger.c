#include "fassd/pager/ledger.h"

#include "common/util.h"
#include "fassd/kernel/descriptors.h"

/* Only the pages for descriptors in use are ever touched. */
size_t ledger_bytes(void)
{
	return sizeof(struct ledger) + DESCRIPTORS_MAX * sizeof(struct ledger_entry);
}

void ledger_enter(struct ledger *ledger, struct vault *vault, int uffd, struct ledger_entry entry)
{
	ledger->end = MAX(ledger->end, uffd + 1);
	VAULT_STAGE(vault, ledger->entry[uffd], entry);
	vault_commit(vault);
}

void ledger_enter_fork(struct ledger *ledger, struct vault *vault, int parent_uffd, int uffd)
{
	const struct ledger_entry *parent = &ledger->entry[parent_uffd];

	ledger_enter(ledger, vault, uffd,
		     (struct ledger_entry){.is_used = true,
					   .needs_daemon = parent->needs_daemon,
					   .anchor = parent->anchor,
					   .owner.tag = parent->owner.tag});
}

void ledger_enter_forks(struct ledger *ledger, struct vault *vault)
{
	for (size_t at = 0; at < LEDGER_MESSAGES; at++)
		if (ledger->messages[at].event == UFFD_EVENT_FORK)
			ledger_enter_fork(ledger, vault, ledger->reading,
					  (int)ledger->messages[at].arg.fork.ufd);
}

void ledger_each_descriptor(const struct ledger *ledger, void (*visit)(void *context, int fd),
			    void *context)
{
	for (int uffd = 0; uffd < ledger->end; uffd++) {
		const struct ledger_entry *entry = &ledger->entry[uffd];
		const size_t count = entry->fds[LEDGER_AGENT] ? LEDGER_DESCRIPTORS : LEDGER_AGENT;

		if (!entry->is_used)
			continue;
		visit(context, uffd);
		for (size_t role = 0; role < count; role++)
			visit(context, entry->fds[role]);
	}
}
