/* Bringing the preload to life. When FASS cannot help, the program runs on after one warning. */
#pragma once

#include <stdbool.h>

/* Connects, if that has not been tried. Returns whether a daemon may still serve the process. */
bool start_connect(void);

/* Ends dormancy. Returns whether the process is attached. */
bool start_attach(void);
