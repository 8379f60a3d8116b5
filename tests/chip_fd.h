#pragma once

/*
 * The descriptor through which libnandio reaches the one chip that is open: a partition, a volume,
 * or a file with "chip" in its name, as that of an unnamed simulated chip has.
 */
int chip_fd(void);
