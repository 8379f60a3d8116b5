/* Says why much of a process's memory is not paged, although its agent is fit for work. */
#pragma once

struct space;

/* A clause that can follow a colon. This reads all the process's mappings. */
const char *unpaged_cause(const struct space *space);
