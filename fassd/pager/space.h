/* A space is one address space: its userfaultfd, its page map and its place in the accounts. */
#pragma once

#include "fassd/pager/state.h"

/* Takes `uffd` over, unless it returns NULL for want of memory. The space has no client yet. */
struct space *space_new(struct pager *pager, struct user *user, int uffd, page_no anchor,
			uint64_t tag);

/* The space has no agent, no order and no parked fault by now. */
void space_free(struct space *space);

/* `client` may be NULL. */
void space_set_client(struct space *space, struct client *client);

/* Tells those who wait for its release how that has ended. */
void space_answer_waiters(struct space *space, int status, const struct error *error);

/* Takes a reference over. `account` may be NULL. No fault may be waiting in the old one. */
void space_set_account(struct space *space, enum level level, struct account *account);

#define SPACE_FOR_EACH_ACCOUNT(each, space)                                                        \
	for (struct member *member_ = (space)->member; member_ < (space)->member + LEVELS;         \
	     member_++)                                                                            \
		for (struct account *each = member_->account; each; each = NULL)

/* Has it looked at before the loop sleeps, or right after the loop has polled once more. */
void space_touch(struct space *space);
void space_touch_later(struct space *space);

/* After EAGAIN: has it looked at again very soon. */
void space_retry(struct space *space);

/* Sets an alarm, unless it is set for an earlier time. */
void space_set_alarm(struct space *space, enum alarm alarm, uint64_t delay);

/* Whether the alarm's time has come. If so, it is cleared. */
bool space_take_alarm(struct space *space, enum alarm alarm);

/* Whether it is fit to be given orders. */
bool space_can_give(const struct space *space);

uint64_t space_present_pages(const struct space *space);

/* Brings the accounts, the ledger and the channel up to date. Call it after any change. */
void space_recount(struct space *space);

uint64_t space_address(const struct space *space, page_no page);
uint64_t space_budget_bytes(const struct space *space);
struct wire_usage space_usage(const struct space *space);

/* As uffd_probe(). A space that turns out to be gone is marked so. */
int space_probe(struct space *space);
void space_mark_gone(struct space *space);

/* The process, or one of its threads; 0 if none is known. */
pid_t space_find_pid(const struct space *space);

/* Ends the process: with SIGBUS, and with SIGKILL if it is still there a second later. */
void space_stop(struct space *space);
void space_kill(struct space *space);

/* The map can no longer be believed. Logs `cause` and ends the process. */
void space_break(struct space *space, const char *cause);

/* Empties a page's entry and gives up its hold on a slot. */
void space_forget_page(struct space *space, page_no page);

/* Likewise, and frees its part of the map if no other page is left there. */
void space_empty_page(struct space *space, page_no page);

enum store_hold entry_hold(struct entry entry);
