/* Calls that may install a seccomp filter. Each returns what the call has returned. */
#pragma once

#include "libfass/preload/call.h"

long sandbox_seccomp(const struct call *call);
long sandbox_prctl(const struct call *call);
