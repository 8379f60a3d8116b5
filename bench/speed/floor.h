/* The least that the kernel charges for paging from user space. */
#pragma once

#include <stddef.h>

/* Mean microseconds of a fault whose handler waits in poll(), copies one page and does no more. */
double floor_us(size_t faults);

/* Mean microseconds to move a scattered page away, copy it and free it. NAN before Linux 6.8. */
double floor_take_out_us(size_t pages);
