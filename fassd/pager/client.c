#include "fassd/pager/client.h"

#include "fassd/kernel/process.h"
#include "fassd/kernel/secret.h"
#include "fassd/kernel/uffd.h"
#include "fassd/pager/reclaim.h"
#include "fassd/pager/space.h"

#include <errno.h>
#include <fcntl.h>

#define NO_MEMORY "the daemon is out of memory"

static struct space *find_space(struct pager *pager, int uffd)
{
	LIST_FOR_EACH(space, &pager->spaces, struct space, node)
		if (space->uffd == uffd)
			return space;
	return NULL;
}

static void set_space(struct client *client, struct space *space)
{
	client->space = space;
	VAULT_STORE(client->pager->vault, client->record->uffd, space ? space->uffd : 0);
	if (space)
		space_set_client(space, client);
}

int client_join(struct client *client, struct pager *pager, struct error *error)
{
	const struct client_record *record = client->record;
	const int status = user_connect(pager, record->first_uid, &client->user, error);

	client->pager = pager;
	if (status < 0 || !record->is_program)
		return status;
	list_add(&pager->programs, &client->program_node);
	if (record->tree.budget_bytes)
		client->tree = account_get_tree(pager, record->tree);
	if (record->uffd)
		set_space(client, find_space(pager, record->uffd));
	return 0;
}

/* The space stays, because a process that has only closed its connection still needs its pages. */
void client_leave(struct client *client)
{
	if (client->space) {
		space_set_client(client->space, NULL);
		bulk_end(client->space);
		space_probe(client->space);
	}
	list_remove(&client->program_node);
	list_remove(&client->waiter_node);
	account_put(client->tree);
	user_disconnect(client->user);
}

void client_set_tree(struct client *client, struct account *tree)
{
	client->tree = tree;
	client_note_tree(client);
}

void client_note_tree(struct client *client)
{
	const struct ledger_tree tree = account_describe_tree(client->tree);

	VAULT_STAGE(client->pager->vault, client->record->tree, tree);
	vault_commit(client->pager->vault);
}

void client_lose_space(struct client *client, bool hangs_up)
{
	set_space(client, NULL);
	client->deferred.op = 0;
	if (hangs_up)
		client->parted(client);
}

int client_greet(struct client *client, struct wire_token token, uint64_t budget_bytes,
		 struct error *error)
{
	const struct ledger_tree tree = {token, budget_bytes, client->uid};

	if (list_is_linked(&client->program_node))
		return client->is_repeating ? 0 : error_set(error, -EPROTO, "a second greeting");
	if (budget_bytes)
		client_set_tree(client, account_get_tree(client->pager, tree));
	if (budget_bytes && !client->tree)
		return error_set(error, -ENOMEM, NO_MEMORY);
	VAULT_STORE(client->pager->vault, client->record->is_program, true);
	list_add(&client->pager->programs, &client->program_node);
	return 0;
}

static int check_newcomer(const struct client *client, struct error *error)
{
	if (!list_is_linked(&client->program_node) || (client->space && !client->is_repeating))
		return error_set(error, -EPROTO, "no greeting, or a second address space");
	return client->pager->is_stopping ? error_set(error, -ESHUTDOWN, "the daemon is stopping")
					  : 0;
}

/* Ties the space to its client, under a tag of its own. Returns that tag's memfd. */
static int enter(struct client *client, struct space *space, struct error *error)
{
	uint64_t tag = space->pid ? space->tag : secret_token().word[1];
	int fd = process_make_tag(tag);

	if (fd < 0)
		return error_set(error, fd, "the daemon cannot make a memfd: %s", strerror(-fd));
	set_space(client, space);
	if (!space->pid)
		space_set_owner(space, client->pid, tag);
	markers_open(space);
	return fd;
}

static int start_userfaultfd(const struct client *client, int uffd, uint64_t anchor,
			     struct error *error)
{
	const struct pager *pager = client->pager;

	if (client->user->spaces >= USER_MAX_SPACES || pager->users.spaces >= MAX_SPACES)
		return error_set(error, -EUSERS,
				 "the limit of %d programs for a user, or %d in all, is reached",
				 USER_MAX_SPACES, MAX_SPACES);
	if (descriptors_are_short(uffd))
		return error_set(error, -EMFILE, "the daemon is short of descriptors");
	if (!uffd_is_one(uffd) || fcntl(uffd, F_SETFL, O_NONBLOCK) < 0 ||
	    (uffd_start(uffd, pager->config.evict, pager->abilities.has_markers) < 0 &&
	     !client->is_repeating))
		return error_set(error, -EINVAL, "that is not a new userfaultfd");
	if (uffd_register(uffd, anchor, ANCHOR_TAG * pager->page_bytes, false) < 0)
		return error_set(error, -EINVAL, "the anchor cannot be registered");
	if (client->pid <= 0)
		return error_set(error, -ESRCH, "the daemon's pid namespace hides this process");
	return mappings_check(client->pid, error);
}

static int make_space(const struct client *client, int uffd, uint64_t anchor, struct space **made,
		      struct error *error)
{
	struct pager *pager = client->pager;
	int status = start_userfaultfd(client, uffd, anchor, error);
	struct space *space =
		status < 0 ? NULL
			   : space_new(pager, client->user, uffd, anchor / pager->page_bytes);

	if (!space)
		return status ?: error_set(error, -ENOMEM, NO_MEMORY);
	space_set_account(space, LEVEL_GLOBAL, account_get(&pager->global));
	space_set_account(space, LEVEL_CGROUP, account_get_cgroup(pager, client->pid));
	space_set_account(space, LEVEL_TREE, account_get(client->tree));
	space->entry->parent = client->pid;
	space_form(space);
	*made = space;
	return 0;
}

int client_attach(struct client *client, struct wire_fds *fds, uint64_t anchor, struct error *error)
{
	struct space *space = client->is_repeating ? find_space(client->pager, fds->fd[0]) : NULL;
	int status = space ? 0 : check_newcomer(client, error);

	if (status == 0 && !space)
		status = make_space(client, fds->fd[0], anchor, &space, error);
	if (!space)
		return status;
	fds->count = 0;
	status = enter(client, space, error);
	if (status < 0)
		release_begin(space);
	return status;
}

int client_claim(struct client *client, struct wire_token token, struct error *error)
{
	int status = check_newcomer(client, error);

	if (status < 0)
		return status;
	LIST_FOR_EACH(space, &client->pager->spaces, struct space, node)
		if ((space->pid == 0 || space == client->space) &&
		    secret_equals(space->entry->token, token) && space->state == SPACE_SERVED &&
		    !(space->flags & SPACE_BROKEN))
			return enter(client, space, error);
	return error_set(error, -ENOENT, "the daemon does not serve this address space");
}

/* A process that closed its connection while it had no agent comes back with a new one. */
static struct space *find_former_space(const struct client *client)
{
	LIST_FOR_EACH(space, &client->pager->spaces, struct space, node)
		if (!space->client && space->pid == client->pid && space->state < SPACE_RELEASED &&
		    !(space->flags & SPACE_BROKEN) && process_has_tag(client->pid, space->tag))
			return space;
	return NULL;
}

static int start_agent(struct space *space, struct wire_fds *fds, struct error *error)
{
	batch_drop_agent(space);
	unevictable_note(space, WIRE_EVICTABLE, 0);
	work_schedule(space);

	int status = agent_open(space, fds, batch_drop_agent);

	if (status == -EMFILE && descriptors_use_spares(&space->pager->descriptors))
		status = agent_open(space, fds, batch_drop_agent);
	if (status < 0)
		return error_set(error, status, "the daemon cannot set up an agent: %s",
				 strerror(-status));
	return 0;
}

/* `present` has a bit for each of the range's first pages that is there already. */
static int manage(struct space *space, struct range range, struct wire_token present,
		  struct error *error)
{
	if (space->state == SPACE_RELEASING)
		return 0;
	if (pagemap_next(&space->map, range, PAGES_ANY) != PAGE_NO_END)
		layout_verify(space);
	if (!doubts_clear_range(space, range))
		return -EAGAIN;

	/* libc has written a header into a new part of its heap, which lies right above the old. */
	bool is_heap = (present.word[0] || present.word[1]) &&
		       ranges_around(&space->layout.registered, range.first - 1).end == range.first;
	int status = doubts_register(space, range);

	/* libc's allocator can be tuned to use those. */
	if (status == UFFD_FOUND_HUGE_PAGES)
		status = space_unregister(space, range) ?: -EINVAL;
	if (status < 0)
		return error_set(error, status, "the range cannot be registered: %s",
				 strerror(-status));
	layout_manage(space, range, present);
	if (is_heap)
		fault_anticipate(space, range);
	return 0;
}

static int verify(struct space *space, struct range range, struct error *error)
{
	if (!layout_is_current(space) || !doubts_clear_range(space, range))
		return -EAGAIN;

	int status = doubts_check_registered(space, range);

	return status < 0 ? error_set(error, status, "the range is not all managed") : 0;
}

static int cede(struct space *space, struct range range, struct error *error)
{
	if (!layout_is_current(space))
		return -EAGAIN;

	int status = layout_cede(space, range);

	return status < 0 ? error_set(error, status, "the range is in use, or not ours") : 0;
}

static int advise(struct space *space, enum wire_op op, struct range range)
{
	if (space->state == SPACE_RELEASING || bulk_is_active(space))
		return 0;
	if (op == WIRE_COLD) {
		reclaim_mark_cold(space, range);
		return 0;
	}
	if (op == WIRE_KEEP)
		layout_keep(space, range);
	bulk_begin(space, op, range);
	return -EINPROGRESS;
}

static int serve_range(struct space *space, const struct wire_request *request, struct error *error)
{
	size_t page_bytes = space->pager->page_bytes;
	uint64_t address = request->address, bytes = request->bytes;
	struct range range = {address / page_bytes, DIV_ROUND_UP(address + bytes, page_bytes)};

	if (address % page_bytes != 0 || address > UINT64_MAX - page_bytes ||
	    bytes > UINT64_MAX - page_bytes - address)
		return error_set(error, -EINVAL, "the range is not aligned, or has no end");
	if (request->op == WIRE_MANAGE)
		return manage(space, range, (struct wire_token){0}, error);
	if (request->op == WIRE_ADOPT)
		return manage(space, range, request->token, error);
	if (request->op == WIRE_CEDE)
		return cede(space, range, error);
	if (request->op == WIRE_VERIFY)
		return verify(space, range, error);
	return advise(space, request->op, range);
}

/* The kernel answers no question while another thread's event is on its way. */
static int serve_or_defer(struct space *space, struct wire_request request, struct error *error)
{
	int status = serve_range(space, &request, error);

	space->client->deferred = status == -EAGAIN ? request : (struct wire_request){0};
	if (status != -EAGAIN)
		return status;
	work_retry(space);
	return -EINPROGRESS;
}

void client_work(struct space *space)
{
	struct client *client = space->client;
	struct error error;

	if (!client || !client->deferred.op)
		return;

	int status = serve_or_defer(space, client->deferred, &error);

	if (status != -EINPROGRESS)
		client->finished(client, status, status < 0 ? &error : NULL);
}

int client_serve(struct client *client, const struct wire_request *request,
		 struct wire_usage *usage, struct wire_fds *fds, struct error *error)
{
	if (!client->space && list_is_linked(&client->program_node))
		set_space(client, find_former_space(client));

	struct space *space = client->space;

	if (!space)
		return error_set(error, -ENOTCONN, "the daemon does not serve this process");
	space_set_client(space, client);
	/* While the caller waits for us it raises no event, so what has met EAGAIN can go on. */
	events_apply(space);
	fault_retry_space(space);
	switch (request->op) {
	case WIRE_AGENT:
		return start_agent(space, fds, error);
	case WIRE_SCAN:
		if (request->bytes >= WIRE_SCOPES)
			return error_set(error, -EINVAL, "there is no such scope");
		watch_set_scope(space, (enum wire_scope)request->bytes,
				request->address / client->pager->page_bytes);
		return 0;
	case WIRE_UNEVICTABLE:
		unevictable_note(space, (enum wire_unevictable)MIN(request->bytes, UINT8_MAX),
				 (int)request->address);
		return 0;
	case WIRE_USAGE:
		*usage = space_usage(space);
		return 0;
	default:
		return serve_or_defer(space, *request, error);
	}
}
