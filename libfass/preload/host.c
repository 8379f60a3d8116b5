/* The preload's agent is a bare thread. */
#include "libfass/host.h"

#include "libfass/preload/bare.h"
#include "libfass/preload/capabilities.h"

static struct bare_thread agent_thread;
static void (*agent_main)(void);

static void enter(void)
{
	capabilities_keep(CAPABILITIES_OF_AGENT);
	agent_main();
}

int host_start_thread(void (*run)(void))
{
	agent_main = run;
	return bare_start(&agent_thread, enter);
}

void host_join_thread(void)
{
	bare_join(&agent_thread);
}

void host_answer_signals(uint64_t signals)
{
	bare_answer_signals(&agent_thread, signals);
}
