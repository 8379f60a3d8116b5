/* Reads a small text file as editors save it: UTF-8, UTF-16 or UTF-32, with any line ends. */
#pragma once

#include "common/error.h"

/*
 * Sets `*text` to a string for free(), in UTF-8, whose lines end in '\n'. Byte-order marks and
 * other invisible characters are gone, and no-break spaces are spaces.
 */
int text_read(const char *path, char **text, struct error *error);
