#include "fassd/pager/markers.h"

#include "fassd/kernel/pages.h"
#include "fassd/kernel/process.h"
#include "fassd/kernel/uffd.h"
#include "fassd/pager/space.h"

#include <errno.h>

void markers_open(struct space *space)
{
	if (space->pager->abilities.has_markers && !space->entry->fds[LEDGER_PAGEMAP])
		space_keep_descriptor(space, LEDGER_PAGEMAP, process_open(space->pid, "pagemap"));
}

void markers_close(struct space *space)
{
	space_close_descriptor(space, LEDGER_PAGEMAP);
}

void markers_restore(struct space *space)
{
	if (space->pager->abilities.has_markers)
		space->markers.lacking = RANGE_ALL;
}

void markers_note_lack(struct space *space, page_no page)
{
	struct range *lacking = &space->markers.lacking;

	if (!space->pager->abilities.has_markers)
		return;
	*lacking = (struct range){lacking->end ? MIN(lacking->first, page) : page,
				  MAX(lacking->end, page + 1)};
	work_schedule(space);
}

void markers_follow(struct space *space, const struct space *from)
{
	if (from->markers.lacking.end)
		space->markers.lacking = RANGE_ALL;
}

bool markers_are_lacking(struct space *space, struct range range)
{
	if (space->pager->abilities.has_markers && !space->markers.lacking.end)
		return false;
	PAGEMAP_FOR_EACH(page, &space->map, range, PAGES_AWAY)
		if (!pagemap_get(&space->map, page).has_marker)
			return true;
	return false;
}

void markers_work(struct space *space)
{
	struct range *lacking = &space->markers.lacking;

	if (!lacking->end || !layout_is_current(space))
		return;
	PAGEMAP_FOR_EACH(page, &space->map, *lacking, PAGES(OUT)) {
		struct entry entry = pagemap_get(&space->map, page);

		if (entry.has_marker)
			continue;

		int status = uffd_set_marker(space->uffd, space_address(space, page), true);

		if (status == -EAGAIN) {
			lacking->first = page;
			work_set_timer(space, TIMER_RETRY, MS);
			return;
		}
		entry.has_marker = status == 0;
		space_set_page(space, page, entry);
	}
	*lacking = (struct range){0};
}

int markers_check(struct space *space, page_no page)
{
	struct pager *pager = space->pager;
	struct ledger *ledger = pager->ledger;

	/* A second check would take the page of zeros for the marker. */
	ledger->zero =
		(struct uffdio_zeropage){.range = {space_address(space, page), pager->page_bytes}};
	VAULT_STORE(pager->vault, ledger->zeroing, space->uffd);

	const int status = uffd_run_zero(space->uffd, &ledger->zero);

	if (status == 0) {
		space_drop_page(space, page, PAGE_EMPTY);
		space_add_page(space, page);
	}
	VAULT_STORE(pager->vault, ledger->zeroing, 0);
	return status == -EEXIST ? 1 : status;
}

uint64_t markers_survey(const struct space *space, struct range range)
{
	const int pagemap = space->entry->fds[LEDGER_PAGEMAP];

	/* Reading the file takes as long as checking two pages. */
	if (!pagemap || range.end - range.first <= 2)
		return 0;
	return pages_marked(pagemap, range.first, range.end - range.first);
}
