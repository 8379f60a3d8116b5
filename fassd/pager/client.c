/* What a program asks for itself. */
#include "fassd/kernel/process.h"
#include "fassd/kernel/secret.h"
#include "fassd/kernel/uffd.h"
#include "fassd/pager/account.h"
#include "fassd/pager/agent.h"
#include "fassd/pager/errand.h"
#include "fassd/pager/events.h"
#include "fassd/pager/fault.h"
#include "fassd/pager/layout.h"
#include "fassd/pager/order.h"
#include "fassd/pager/reclaim.h"
#include "fassd/pager/space.h"
#include "fassd/pager/user.h"
#include "fassd/pager/watch.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

static int no_memory(struct error *error)
{
	return error_set(error, -ENOMEM, "the daemon is out of memory");
}

static int stopping(struct error *error)
{
	return error_set(error, -ESHUTDOWN, "the daemon is stopping");
}

int client_join(struct client *client, struct pager *pager, struct error *error)
{
	struct user *user = user_get(pager, client->uid);

	if (!user)
		return no_memory(error);
	if (user->connections >= USER_MAX_CONNECTIONS)
		return error_set(error, -EUSERS,
				 "this user has reached the limit of %d connections",
				 USER_MAX_CONNECTIONS);
	user->connections++;
	client->pager = pager;
	client->user = user;
	return 0;
}

void client_leave(struct client *client)
{
	struct space *space = client->space;

	if (space) {
		space_set_client(space, NULL);
		if (space->errand.kind != ERRAND_RELEASE) {
			fault_cancel(&space->errand.fault);
			space->errand.kind = ERRAND_NONE;
		}
		space_probe(space);
	}
	client->pager->program_count -= list_is_linked(&client->program_node);
	list_remove(&client->program_node);
	list_remove(&client->waiter_node);
	account_put(client->tree);
	client->user->connections--;
	user_put(client->user);
}

int client_greet(struct client *client, struct wire_token token, uint64_t budget_bytes,
		 struct error *error)
{
	struct pager *pager = client->pager;

	if (list_is_linked(&client->program_node))
		return error_set(error, -EPROTO, "a second greeting");
	if (budget_bytes &&
	    !(client->tree = account_get_tree(pager, token, budget_bytes, client->uid)))
		return no_memory(error);
	list_add(&pager->programs, &client->program_node);
	pager->program_count++;
	return 0;
}

static int check_newcomer(const struct client *client, struct error *error)
{
	if (!list_is_linked(&client->program_node) || client->space)
		return error_set(error, -EPROTO, "no greeting, or a second address space");
	return client->pager->is_stopping ? stopping(error) : 0;
}

/* Ties the space to its client, under a tag of its own. Returns that tag's memfd. */
static int enter(struct client *client, struct space *space, struct error *error)
{
	uint64_t tag = secret_token().word[1];
	int fd = process_make_tag(tag);

	if (fd < 0)
		return error_set(error, fd, "the daemon cannot make a memfd: %s", strerror(-fd));
	space->pid = client->pid;
	space->uid = client->uid;
	space->tag = tag;
	space_set_client(space, client);
	ledger_note_owner(client->pager->ledger, space->uffd, space->pid, tag,
			  space_address(space, space->anchor));
	return fd;
}

static int start_userfaultfd(const struct client *client, int uffd, uint64_t anchor,
			     struct error *error)
{
	const struct pager *pager = client->pager;

	if (client->user->spaces >= USER_MAX_SPACES || pager->space_count >= MAX_SPACES)
		return error_set(error, -EUSERS,
				 "the limit of %d programs for a user, or %d in all, is reached",
				 USER_MAX_SPACES, MAX_SPACES);
	if (descriptors_are_short(uffd))
		return error_set(error, -EMFILE, "the daemon is short of descriptors");
	if (!uffd_is_one(uffd) || fcntl(uffd, F_SETFL, O_NONBLOCK) < 0 ||
	    uffd_start(uffd, pager->config.evict) < 0)
		return error_set(error, -EINVAL, "that is not a new userfaultfd");
	if (uffd_register(uffd, anchor, ANCHOR_TAG * pager->page_bytes) < 0)
		return error_set(error, -EINVAL, "the anchor cannot be registered");
	if (client->pid <= 0)
		return error_set(error, -ESRCH, "the daemon's pid namespace hides this process");
	return mappings_check(client->pid, error);
}

int client_attach(struct client *client, int uffd, uint64_t anchor, struct error *error)
{
	struct pager *pager = client->pager;
	int status =
		check_newcomer(client, error) ?: start_userfaultfd(client, uffd, anchor, error);
	struct space *space =
		status < 0 ? NULL
			   : space_new(pager, client->user, uffd, anchor / pager->page_bytes, 0);

	if (!space) {
		descriptors_close_foreign(uffd);
		return status ?: no_memory(error);
	}
	space->token = secret_token();
	space_set_account(space, LEVEL_CGROUP, account_get_cgroup(pager, client->pid));
	space_set_account(space, LEVEL_TREE, account_get(client->tree));
	status = enter(client, space, error);
	if (status < 0)
		errand_release(space);
	return status;
}

int client_claim(struct client *client, struct wire_token token, struct error *error)
{
	int status = check_newcomer(client, error);

	if (status < 0)
		return status;
	LIST_FOR_EACH(space, &client->pager->orphans, struct space, orphan_node)
		if (space->pid == 0 && secret_equals(space->token, token) &&
		    space->health == SPACE_SOUND && space->errand.kind != ERRAND_RELEASE)
			return enter(client, space, error);
	return error_set(error, -ENOENT, "the daemon does not serve this address space");
}

/* A process that closed its connection while it had no agent comes back with a new one. */
static void reunite(struct client *client)
{
	LIST_FOR_EACH(space, &client->pager->orphans, struct space, orphan_node) {
		if (space->pid == client->pid && space->health == SPACE_SOUND &&
		    process_has_tag(client->pid, space->tag)) {
			space_set_client(space, client);
			return;
		}
	}
}

static struct space *own_space(struct client *client, struct error *error)
{
	if (!client->space && list_is_linked(&client->program_node))
		reunite(client);
	if (!client->space) {
		error_set(error, -ENOTCONN, "the daemon does not serve this process");
		return NULL;
	}
	client->space->uid = client->uid;
	return client->space;
}

int client_start_agent(struct client *client, struct wire_fds *fds, struct error *error)
{
	struct space *space = own_space(client, error);

	if (!space)
		return -ENOTCONN;
	order_drop_agent(space);
	space->obstacle = WIRE_NO_OBSTACLE;
	space_touch(space);

	int status = agent_open(space, fds);

	if (status == -EMFILE && descriptors_use_spares(&space->pager->descriptors))
		status = agent_open(space, fds);
	if (status < 0)
		return error_set(error, status, "the daemon cannot set up an agent: %s",
				 strerror(-status));
	return 0;
}

int client_dismiss_agent(struct client *client, struct error *error)
{
	struct space *space = own_space(client, error);

	if (!space)
		return -ENOTCONN;
	agent_dismiss(space);
	return 0;
}

static int own_range(struct client *client, uint64_t address, uint64_t bytes, struct range *range,
		     struct error *error)
{
	size_t page_bytes = client->pager->page_bytes;

	if (!own_space(client, error))
		return -ENOTCONN;
	if (address % page_bytes != 0 || address > UINT64_MAX - page_bytes ||
	    bytes > UINT64_MAX - page_bytes - address)
		return error_set(error, -EINVAL, "the range is not aligned, or has no end");
	*range = (struct range){address / page_bytes, DIV_ROUND_UP(address + bytes, page_bytes)};
	return 0;
}

int client_manage(struct client *client, uint64_t address, uint64_t bytes,
		  struct wire_token present, struct error *error)
{
	struct range range = {0};
	int status = own_range(client, address, bytes, &range, error);
	struct space *space = client->space;

	if (status < 0)
		return status;
	if (space->errand.kind == ERRAND_RELEASE)
		return 0;
	/* While the caller waits for us it raises no event: a chance for faults that met EAGAIN. */
	events_apply(space);
	fault_retry_space(space);

	/* libc has written a header into a new part of its heap, which lies right above the old. */
	bool is_heap = (present.word[0] || present.word[1]) &&
		       ranges_around(&space->registered, range.first - 1).end == range.first;

	status = layout_manage(space, range, present);
	if (status == 0 && is_heap)
		fault_anticipate(space, range);
	if (status < 0)
		return error_set(error, status, "the range cannot be registered: %s",
				 strerror(-status));
	return 0;
}

int client_advise(struct client *client, enum wire_op op, uint64_t address, uint64_t bytes,
		  struct error *error)
{
	struct range range = {0};
	int status = own_range(client, address, bytes, &range, error);
	struct space *space = client->space;

	if (status < 0)
		return status;
	if (space->errand.kind != ERRAND_NONE)
		return 0;
	if (op == WIRE_COLD) {
		reclaim_mark_cold(space, range);
		return 0;
	}
	if (op == WIRE_KEEP) {
		space->is_pinned |= !ranges_add(&space->kept, range);
		errand_begin(space, ERRAND_KEEP, range);
	} else {
		errand_begin(space, op == WIRE_PAGE_OUT ? ERRAND_PAGE_OUT : ERRAND_PREFETCH, range);
	}
	return -EINPROGRESS;
}

int client_cede(struct client *client, uint64_t address, uint64_t bytes, struct error *error)
{
	struct range range = {0};
	int status = own_range(client, address, bytes, &range, error);
	struct space *space = client->space;

	if (status < 0)
		return status;
	events_apply(space);
	if (space->backlog.count)
		return error_set(error, -EAGAIN, "the mappings are changing");
	status = layout_cede(space, range);
	return status < 0 ? error_set(error, status, "the range is in use, or not ours") : 0;
}

int client_scan(struct client *client, uint64_t scope, uint64_t address, struct error *error)
{
	struct space *space = own_space(client, error);

	if (!space)
		return -ENOTCONN;
	if (scope > WIRE_SCOPE_ALL)
		return error_set(error, -EINVAL, "there is no such scope");
	watch_set_scope(space, (enum wire_scope)scope, address / client->pager->page_bytes);
	return 0;
}

int client_note_obstacle(struct client *client, uint64_t obstacle, int cause, struct error *error)
{
	struct space *space = own_space(client, error);

	if (!space)
		return -ENOTCONN;
	space->obstacle = (enum wire_obstacle)MIN(obstacle, UINT8_MAX);
	space->obstacle_cause = cause;
	return 0;
}

int client_usage(struct client *client, struct wire_usage *usage, struct error *error)
{
	struct space *space = own_space(client, error);

	if (!space)
		return -ENOTCONN;
	*usage = space_usage(space);
	return 0;
}
