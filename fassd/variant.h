/* This build's variant of the daemon: what meson's features have left out. */
#pragma once

#include "fassd/mode/mode.h"

/* Returns -ENOTSUP, and names the remedy, if the settings ask for something that was left out. */
int variant_check(const struct settings *settings, struct error *error);

/* Returns NULL for a mode that was left out. */
const struct mode_ops *variant_mode(enum settings_mode mode);
