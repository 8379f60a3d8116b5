/* Memory that the kernel uses without waiting for a missing page. It has to stay in RAM. */
#pragma once

#include <stddef.h>

/* Brings a range in, to stay until it is unmapped. The range may be invalid. */
void keep(void *start, size_t bytes);
