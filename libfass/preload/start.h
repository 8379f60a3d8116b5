/* Bringing the preload to life. When FASS cannot help, the program runs on after one warning. */
#pragma once

#include <stdbool.h>

/* Whether the process runs under a sanitizer or Valgrind. Then the wrappers only pass calls on. */
bool start_is_instrumented(void);

/* Ends dormancy. Returns whether the process is attached. */
bool start_attach(void);
