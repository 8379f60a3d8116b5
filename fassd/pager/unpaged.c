#include "fassd/pager/unpaged.h"

#include "fassd/kernel/process.h"
#include "fassd/pager/space.h"

enum kind {
	KIND_OTHER,
	KIND_STACK,
	KIND_LOCKED,
	KIND_FILE,
	KIND_SHARED,
	KINDS,
};

static const char *const causes[KINDS] = {
	[KIND_STACK] = "it lies in stacks, which FASS leaves alone",
	[KIND_LOCKED] = "it is locked",
	[KIND_FILE] = "it lies in private mappings of files, which userfaultfd cannot page",
	[KIND_SHARED] =
		"it is shared memory or hugetlbfs, whose pages no process can give up alone",
};

static enum kind kind_of(const struct mapping *mapping)
{
	if (!(mapping->flags & MAPPING_ANONYMOUS))
		return KIND_FILE;
	if (mapping->flags & MAPPING_LOCKED)
		return KIND_LOCKED;
	if ((mapping->flags & MAPPING_GROWS_DOWN) ||
	    (mapping->flags & MAPPING_STACK_MARKS) == MAPPING_STACK_MARKS)
		return KIND_STACK;
	return KIND_OTHER;
}

static void add_up(void *context, const struct mapping *mapping)
{
	uint64_t *bytes = context;

	if (!(mapping->flags & MAPPING_REGISTERED))
		bytes[kind_of(mapping)] += mapping->anonymous_bytes;
}

const char *unpaged_cause(const struct space *space)
{
	uint64_t bytes[KINDS] = {[KIND_SHARED] = process_shared_bytes(space->pid)};
	enum kind most = KIND_OTHER;

	mappings_each(space->pid, add_up, bytes);
	for (enum kind kind = 0; kind < KINDS; kind++)
		if (bytes[kind] > bytes[most])
			most = kind;
	if (most == KIND_OTHER && space->entry->scope == WIRE_SCOPE_WATCHED)
		return "it was not mapped through libc, and the program has a userfaultfd of its "
		       "own";
	return causes[most] ?: space->pager->method->unmanaged_cause;
}
