/* How large the swap area, the NBD device and the map are. The results go into the record. */
#pragma once

#include "fassd/swapdev/swapdev.h"

/* The throttle must not fill up before reclaim has come to wait for it. */
#define THROTTLE_PAGES 512

/* Once the chip is open: the most that the map and the backlog could need. */
void sizes_plan(struct swapdev *swapdev, const struct swapdev_config *config);

/* Once its log is open too, and the bad blocks are known. Refuses a size that cannot be had. */
int sizes_settle(struct swapdev *swapdev, const struct swapdev_config *config, struct error *error);
