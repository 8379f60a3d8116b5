/* Bringing the preload to life. When FASS cannot help, the program runs on after one warning. */
#pragma once

#include <stdbool.h>

/* Ends dormancy. Returns whether the process is attached. */
bool start_attach(void);
