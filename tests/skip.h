#pragma once

/* How a test, or a scenario, says that it cannot run here. */
#define EXIT_SKIPPED 77
