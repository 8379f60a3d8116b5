/*
 * The tree: the processes that share $FASS_BUDGET. $FASS_TREE holds its random name and the budget
 * that it was made for, so a descendant with another FASS_BUDGET starts a tree of its own.
 */
#pragma once

#include "common/error.h"
#include "common/wire.h"

#include <stdbool.h>

/* Fills in the token and the budget of `hello` from the environment. Returns 0 or -EINVAL. */
int tree_from_environment(struct wire_request *hello, struct error *error);

/* Writes "FASS_TREE=...". Returns false if the process is in no tree. */
bool tree_variable(const struct wire_request *hello, char *text, size_t bytes);
