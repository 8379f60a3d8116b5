/* What the keeper does with the descriptors that a dead daemon leaves. It allocates nothing. */
#pragma once

#include "fassd/keeper/ledger.h"

/* Returns when every client has been let go or has ended. */
void estate_settle(struct ledger *ledger);
