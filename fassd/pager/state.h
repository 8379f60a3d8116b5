/*
 * The pager's data, for its own modules. Each of these uses only those before it:
 *
 *   user, account, space, obstacle, layout, adoption, watch, agent, intake, order, rescue, window,
 *   fault, errand, events, reclaim, client, control, pager
 *
 * A module never calls up. It *touches* a space or an account, and before the loop sleeps again
 * pager.c has each module look at what was touched.
 */
#pragma once

#include "common/channel.h"
#include "fassd/kernel/descriptors.h"
#include "fassd/kernel/headroom.h"
#include "fassd/pager/backlog.h"
#include "fassd/pager/histogram.h"
#include "fassd/pager/pagemap.h"
#include "fassd/pager/pager.h"
#include "fassd/pager/policy.h"

#define MS UINT64_C(1000000) /* in nanoseconds, as all times here are */

struct user {
	struct list node;
	uid_t uid;
	unsigned connections;
	unsigned spaces;
	int64_t leaf_quota;
	uint64_t next_scan_at; /* see user_note_scan() */
	bool is_warned;
};

/* What spaces add to an account, in pages. */
struct tally {
	uint64_t resident;
	uint64_t stuck;	   /* resident, and not to be had for now */
	uint64_t leaving;  /* resident, and about to be had */
	uint64_t promised; /* to faults that wait for a read */
	uint64_t out;
	uint64_t returning; /* out, in a space that is being released */
};

enum level {
	LEVEL_GLOBAL,
	LEVEL_CGROUP, /* binds only with budget = auto */
	LEVEL_TREE,
	LEVELS,
};

struct account {
	struct pager *pager;
	enum level level;
	unsigned references;
	struct list node;
	struct list touched_node;
	struct list pressed_node;
	struct list givers;  /* members that can take an order, the one whose turn it is first */
	struct list waiting; /* faults */

	struct tally tally;
	uint64_t limit_bytes;
	uint64_t pool_limit_bytes;
	struct pool_gauge gauge;
	uint64_t pages_written; /* the store's count, as the gauge last saw it */
	bool holds_pool;	/* all of it counts here */
	uint64_t warned_at;

	/* The last look at the headroom, where that sets the limit. */
	uint64_t sampled_at;
	uint64_t resample_at_bytes;
	bool is_tight;
	struct surges surges;
	uint64_t cushion_bytes; /* kept free, out of what the pool may take and does not */

	struct wire_token token; /* a tree's */
	uid_t owner;
	group_id group;
	char *cgroup;
};

struct member {
	struct space *space;
	struct account *account; /* or NULL */
	struct list giver_node;
};

enum wait {
	WAIT_NONE,
	WAIT_ROOM,   /* in its account's list */
	WAIT_READ,   /* in the pager's list */
	WAIT_READER, /* likewise, for a read to be started */
	WAIT_SPACE,  /* for an order or for events */
};

enum origin {
	ORIGIN_THREAD,
	ORIGIN_AGENT,
	ORIGIN_ERRAND,
};

struct fault {
	struct list node;
	struct space *space;
	page_no page;
	uint64_t began_at;
	struct reach reach;
	enum wait wait;
	enum origin origin;
	bool has_room;
};

#define PARKED_FAULTS 12

struct agent {
	struct channel *channel; /* NULL while there is no agent */
	int socket;
	int lifeline; /* see libfass/lifeline.h; -1 with move */
	bool is_ready;
	ev_io watcher;
};

enum order_phase {
	ORDER_NONE,
	ORDER_OUT,	 /* with the agent */
	ORDER_SUSPENDED, /* while the userfaultfd is read */
	ORDER_BACK,	 /* answered; its pages are going into the store */
};

enum order_delay {
	DELAY_NONE,
	DELAY_SLOW,	 /* other spaces are asked instead */
	DELAY_LATE,	 /* other spaces' faults go ahead */
	DELAY_ABANDONED, /* so do its own */
};

struct order {
	enum order_phase phase;
	enum order_delay delay;
	unsigned failures; /* orders in a row that came to nothing */
	unsigned count;
	page_no page[CHANNEL_MAX_PAGES];
	/* A bit for each page. */
	uint32_t safe;	  /* taken before the last read of the userfaultfd */
	uint32_t suspect; /* if taken, it may be another mapping's */
	uint32_t rescued; /* no longer the order's: see rescue.h */
	bool is_undone;
};

/* The pages of an order that is back, by their place in it. */
struct intake {
	struct draft *draft[CHANNEL_MAX_PAGES]; /* or NULL */
	/* A bit for each page. */
	uint32_t unstored;
	uint32_t undrafted;
	bool is_overdue; /* the loop stays awake for the rest */
};

enum errand_kind {
	ERRAND_NONE,
	ERRAND_PAGE_OUT,
	ERRAND_PREFETCH,
	ERRAND_KEEP,
	ERRAND_RELEASE,
};

struct errand {
	enum errand_kind kind;
	struct range rest;
	uint64_t allowance; /* pages that it may move */
	uint64_t pages_in_before;
	bool has_said_stalled;
	struct fault fault;
};

/* See watch.h. */
struct watch {
	enum wire_scope scope;
	uint64_t interval;	 /* between two looks */
	int64_t unmanaged_bytes; /* that a scan has seen, and could not adopt */
	bool has_warned;

	uint64_t forked_at;
	uint64_t inherited_pages;
	pid_t parent;
	uint64_t parent_faults; /* at the fork */
};

/* Times at which a space is touched. */
enum alarm {
	ALARM_RETRY,   /* what failed with EAGAIN */
	ALARM_LISTEN,  /* its userfaultfd is not read until then */
	ALARM_ORDER,   /* the order becomes more delayed */
	ALARM_INTAKE,  /* the intake becomes overdue */
	ALARM_GIVE,    /* it gets no order until then */
	ALARM_HOLD,    /* held pages are tried again */
	ALARM_SHARING, /* more of its inherited pages may count */
	ALARM_LOOK,    /* it may have grown unseen */
	ALARM_PROBE,   /* it may be gone */
	ALARM_RELEASE, /* its pages may fit in RAM by now */
	ALARM_KILL,    /* it has outlived a SIGBUS */
	ALARMS,
};

enum space_health {
	SPACE_SOUND,
	SPACE_BROKEN,	/* its map cannot be believed: every fault is a lost page */
	SPACE_RELEASED, /* to be destroyed, like the next */
	SPACE_GONE,
};

struct space {
	struct pager *pager;
	struct user *user;
	struct client *client; /* or NULL */
	struct list node;
	struct list touched_node;
	struct list storing_node;
	struct list orphan_node;
	struct list waiters; /* clients that wait for its release */
	enum space_health health;

	int uffd;
	pid_t pid;	/* 0 until it is claimed */
	pid_t last_tid; /* that faulted, as its own namespace counts */
	uid_t uid;
	page_no anchor;
	struct wire_token token;
	uint64_t tag;

	struct pagemap map;
	struct ranges registered;
	struct ranges kept;    /* pages that the kernel touches where it cannot wait for them */
	struct ranges adopted; /* registered; the pages that they had are yet to be entered */
	bool is_unverified;    /* the map is a parent's, and may list pages that fork() left out */
	bool is_pinned;	       /* no page may be taken */
	struct backlog backlog;
	bool is_overtaken;

	struct member member[LEVELS];
	struct tally tally;
	uint64_t shared_pages; /* resident, and charged to its parent */
	uint64_t promised_pages;

	struct watch watch;
	struct agent agent;
	enum wire_obstacle obstacle; /* what the client gives as its reason for having no agent */
	int obstacle_cause;
	struct order order;
	struct intake intake;
	struct errand errand;
	page_no hand;
	uint64_t turn_pages;
	uint64_t turn_ends_at;
	uint32_t age;
	struct streams streams;

	struct fault parked[PARKED_FAULTS];
	unsigned parked_count;
	struct range unparked; /* covers faults for which there was no place */
	bool awaits_answer;    /* its userfaultfd is readable, and has to wait for the order */
	unsigned spins;

	uint64_t alarm[ALARMS]; /* 0: not set */
	uint64_t timer_at;
	uint32_t hold_ms;
	uint32_t probe_ms;
	ev_io watcher;
	ev_timer timer;

	uint64_t faults;
	uint64_t pages_out;
	uint64_t pages_in;
};

struct pager {
	struct ev_loop *loop;
	struct store *store;
	struct ledger *ledger;
	struct pager_config config;
	size_t page_bytes;
	uid_t uid;
	uint64_t now;
	bool is_stopping;
	bool has_said_no_room;

	struct leaves leaves;
	struct account global;
	struct list accounts;
	struct list users;
	struct list programs; /* clients */
	struct list spaces;
	struct list orphans; /* spaces without a client */
	unsigned program_count;
	unsigned orphan_count;
	unsigned space_count;

	struct space *tended; /* the one that is being looked at */
	struct list touched_spaces;
	struct list later_spaces;   /* to be touched after the next poll */
	struct list storing_spaces; /* likewise, but that poll may sleep */
	struct list touched_accounts;
	struct list pressed_accounts; /* to be touched when the store makes progress */
	struct list reading;	      /* faults */
	struct list awaiting_reader;
	uint64_t ordered_pages;
	uint32_t window_pages; /* that the last fault asked for */

	char *scratch;
	const char *zeros;
	uint32_t scratch_pages;
	uint32_t zero_pages;
	struct descriptors descriptors;

	ev_prepare before_sleep;
	ev_check after_sleep;
	ev_idle insomnia;
	ev_timer watch_timer;
	ev_io pressure_watcher;
	struct pressure_alarm pressure;

	struct pager_stats stats; /* the counters and peaks */
	struct histogram latency_us;
};
