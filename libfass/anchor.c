#include "libfass/anchor.h"

#include "common/channel.h"
#include "common/sys.h"

char *anchor_map(size_t page_bytes)
{
	/* Without PROT_NONE, mlockall(MCL_FUTURE) would fill it before the daemon can. */
	char *anchor = sys_mmap(NULL, ANCHOR_PAGES * page_bytes, PROT_NONE,
				MAP_PRIVATE | MAP_ANONYMOUS, -1);

	if (anchor) {
		sys(munlock, anchor, ANCHOR_PAGES * page_bytes);
		sys(mprotect, anchor, ANCHOR_TAG * page_bytes, PROT_READ);
		sys(madvise, anchor, page_bytes, MADV_WIPEONFORK);
	}
	return anchor;
}

void anchor_unmap(char *anchor, size_t page_bytes)
{
	sys(munmap, anchor, ANCHOR_PAGES * page_bytes);
}

void anchor_set_tag(char *anchor, size_t page_bytes, int tag_fd)
{
	/* It is private, because a shared mapping must be aligned to SHMLBA where caches alias. */
	sys_mmap(anchor + ANCHOR_TAG * page_bytes, page_bytes, PROT_NONE, MAP_PRIVATE | MAP_FIXED,
		 tag_fd);
}

struct wire_token anchor_token(const char *anchor)
{
	const volatile uint64_t *word = (const volatile void *)anchor;

	return (struct wire_token){{word[0], word[1]}};
}

void anchor_ring(char *anchor, size_t page_bytes)
{
	if (sys(madvise, anchor, page_bytes, MADV_DONTNEED) == 0)
		return;
	sys(munlock, anchor, page_bytes); /* after mlockall() */
	sys(madvise, anchor, page_bytes, MADV_DONTNEED);
}

/* Any one byte of a token can be zero. */
static bool has_token(const char *page)
{
	struct wire_token token = anchor_token(page);

	return token.word[0] || token.word[1];
}

bool anchor_is_abandoned(char *anchor, size_t page_bytes)
{
	anchor_ring(anchor, page_bytes);
	return !has_token(anchor) && !has_token(anchor + ANCHOR_ALL_CLEAR * page_bytes);
}
