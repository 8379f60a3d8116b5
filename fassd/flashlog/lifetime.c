#include "fassd/flashlog/lifetime.h"

#include "common/util.h"

#define BURST_SHARE 0.01

/* Near the end of the promise and after it, the rest is spread over this share of it. */
#define LEAST_HORIZON_SHARE 0.01

/* Writing resumes in spells, so that the daemon does not wake for every erase. */
#define SPELL_S 60

static double left(struct life life)
{
	return (double)(life.rated_erases - MIN(life.used_erases, life.rated_erases));
}

static double burst(struct life life)
{
	return MAX((double)life.rated_erases * BURST_SHARE, 1.0);
}

static double allowance(const struct lifetime *lifetime, struct life life)
{
	return MIN(burst(life) - lifetime->spent_erases, left(life));
}

double lifetime_erases_per_s(const struct lifetime *lifetime, struct life life)
{
	double promised_s = (double)lifetime->promised_s;
	double horizon_s =
		MAX(promised_s - (double)lifetime->service_s, promised_s * LEAST_HORIZON_SHARE);

	return (left(life) - MAX(allowance(lifetime, life), 0.0)) / horizon_s;
}

static double needed(const struct lifetime *lifetime, struct life life)
{
	if (!lifetime->exhausted)
		return 1;

	double spell = MIN(lifetime_erases_per_s(lifetime, life) * SPELL_S, burst(life) / 2);

	return MAX(spell, 1.0);
}

void lifetime_advance(struct lifetime *lifetime, struct life life, uint64_t clock_s)
{
	uint64_t passed_s = clock_s - MIN(lifetime->clock_s, clock_s);

	if (lifetime->promised_s) {
		double earned = lifetime_erases_per_s(lifetime, life) * (double)passed_s;

		/* A lower rating shrinks the bucket; that must not leave a debt of years. */
		lifetime->spent_erases = MIN(lifetime->spent_erases, burst(life));
		lifetime->spent_erases = MAX(lifetime->spent_erases - earned, 0.0);
	}
	lifetime->service_s += passed_s;
	lifetime->clock_s = clock_s;
}

bool lifetime_spend(struct lifetime *lifetime, struct life life)
{
	if (!lifetime->promised_s) {
		lifetime->exhausted = false;
		return true;
	}
	lifetime->exhausted = allowance(lifetime, life) < needed(lifetime, life);
	if (!lifetime->exhausted) {
		lifetime->spent_erases++;
		return true;
	}
	if (lifetime->overdrawn_erases >= lifetime->overdraft_erases)
		return false;
	lifetime->overdrawn_erases++;
	return true;
}

bool lifetime_begins_to_be_outrun(struct lifetime *lifetime, struct life life)
{
	bool was_outrun = lifetime->is_outrun;

	lifetime->is_outrun =
		lifetime->promised_s && lifetime->spent_erases > burst(life) / (was_outrun ? 4 : 2);
	return lifetime->is_outrun && !was_outrun;
}

int64_t lifetime_allowance(const struct lifetime *lifetime, struct life life)
{
	return lifetime->promised_s ? (int64_t)MAX(allowance(lifetime, life), 0.0) : -1;
}

uint64_t lifetime_most(struct life life)
{
	return (uint64_t)burst(life);
}

uint32_t lifetime_wait_s(const struct lifetime *lifetime, struct life life)
{
	if (!lifetime->promised_s || left(life) < 1)
		return 0;

	double missing = needed(lifetime, life) - allowance(lifetime, life);

	if (missing <= 0)
		return 1;
	return (uint32_t)MIN(missing / lifetime_erases_per_s(lifetime, life) + 1,
			     (double)INT32_MAX);
}
