/*
 * Makes a store the kernel's swap device, and keeps swap on for as long as the flash should take
 * pages. It knows no process and no control socket. docs/system.md gives the reasons for its parts.
 */
#pragma once

#include "fassd/swapdev/device.h"
#include "fassd/swapdev/engine.h"
#include "fassd/swapdev/helper.h"
#include "fassd/swapdev/policy.h"

struct swapdev_config {
	const char *flash;
	struct store_config store;
	uint64_t bytes; /* 0: as much as the flash can always hold */
	int priority;	/* negative: the kernel's default */
};

struct swapdev {
	struct ev_loop *loop;
	struct device device;
	struct helper helper;
	struct nand *nand;
	struct store *store;
	struct engine *engine;
	uint32_t page_bytes;
	uint32_t pages;
	size_t pool_bytes;

	enum trouble trouble;
	enum action command; /* the one that the helper is carrying out */
	bool is_off;	     /* when last looked at */
	bool is_suspended;   /* it is off by our own command */
	bool is_stopping;
	bool has_stopped; /* swap is off for good, or the device has been lost */
	bool is_lost;

	uint64_t forgiven_erases; /* the overdrawn ones for which nobody is to be killed */
	ev_tstamp no_kill_until;
	ev_tstamp no_command_until;
	bool has_told_of_waiting;
	bool has_told_of_refusal;

	ev_io helper_watcher;
	ev_timer timer;
};

/* Returns once swap is on. Call swapdev_close() whatever the result. */
int swapdev_open(struct swapdev *swapdev, struct ev_loop *loop, const struct swapdev_config *config,
		 struct error *error);

/* Turns swap off first, if it is still on. */
void swapdev_close(struct swapdev *swapdev);

void swapdev_reconfigure(struct swapdev *swapdev, const struct store_config *config);

/* Turns swap off as soon as its pages fit in RAM, and then sets `has_stopped`. */
void swapdev_stop(struct swapdev *swapdev);

/* For the files of this folder: looks at the chip and at swap, and does what the policy says. */
void swapdev_review(struct swapdev *swapdev);
void swapdev_watch(struct swapdev *swapdev);
