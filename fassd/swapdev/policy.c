#include "fassd/swapdev/policy.h"

#include "common/util.h"

/* Turning swap on and off costs a reading of all of it, so it waits for a whole chip's erases. */
static bool has_recovered(const struct chip_facts *chip)
{
	uint64_t wanted = MIN(chip->blocks, chip->allowance.most_erases / 2);

	return (uint64_t)chip->allowance.erases >= MAX(wanted, 1);
}

enum trouble policy_trouble(enum trouble before, const struct chip_facts *chip)
{
	if (chip->state == STORE_FAILED)
		return TROUBLE_FAILED;
	if (chip->state == STORE_FULL || !chip->holds_device)
		return TROUBLE_SHRUNK;
	if (chip->allowance.erases < 0)
		return TROUBLE_NONE;
	if (chip->allowance.erases == 0 || (before == TROUBLE_RATIONED && !has_recovered(chip)))
		return TROUBLE_RATIONED;
	return TROUBLE_NONE;
}

/* Datasheets allow 20 bad blocks in 1,024 over a chip's life, and UBI reserves as many. */
uint32_t policy_spare_blocks(uint32_t blocks)
{
	return (uint32_t)MAX(DIV_ROUND_UP((uint64_t)blocks * 20, 1024), 2);
}

uint32_t policy_overdraft_erases(uint32_t blocks)
{
	return MAX(blocks / 64, 2);
}

enum action policy_action(const struct swap_facts *swap)
{
	bool is_wanted = swap->trouble == TROUBLE_NONE && !swap->is_stopping;

	if (!swap->is_on)
		return is_wanted && swap->is_suspended ? ACTION_SWAP_ON : ACTION_NONE;
	if (is_wanted)
		return ACTION_NONE;
	if (swap->fits_in_ram)
		return ACTION_SWAP_OFF;
	return swap->trouble != TROUBLE_NONE && swap->is_pressed ? ACTION_KILL : ACTION_NONE;
}
