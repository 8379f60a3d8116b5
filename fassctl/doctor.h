/* What the parts of fassctl doctor share. */
#pragma once

#include <stdbool.h>

enum verdict {
	VERDICT_OK,
	VERDICT_NOTE, /* FASS works, with less */
	VERDICT_FAIL,
};

struct doctor {
	bool is_served; /* a running daemon answers this user */
	char zram[32];	/* the running daemon's, if it has one */
	bool is_system; /* that daemon has mode = system */
	bool has_move;
	bool is_aside; /* the mode being checked is not the one in use: failures are notes */
	unsigned failures;
};

/* Prints a finding. `remedy` is shown unless the verdict is VERDICT_OK. */
__attribute__((format(printf, 4, 5))) void doctor_say(struct doctor *doctor, enum verdict verdict,
						      const char *remedy, const char *format, ...);

/* Lists the NAND partitions and UBI volumes, and the swap that each would give. */
void doctor_check_flash(struct doctor *doctor);
void doctor_check_swap(struct doctor *doctor);
