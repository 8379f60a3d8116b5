/* A circular list through nodes that are embedded in its items. A zeroed node is in no list. */
#pragma once

#include "common/util.h"

#include <stdbool.h>

struct list {
	struct list *next;
	struct list *previous;
};

static inline void list_init(struct list *head)
{
	head->next = head->previous = head;
}

static inline bool list_is_empty(const struct list *head)
{
	return head->next == head;
}

static inline bool list_is_linked(const struct list *node)
{
	return node->next;
}

/* Takes `node` out of its list, if it is in one. */
static inline void list_remove(struct list *node)
{
	if (!node->next)
		return;
	node->next->previous = node->previous;
	node->previous->next = node->next;
	node->next = node->previous = NULL;
}

/* Puts `node` last, unless it is in a list already. */
static inline void list_add(struct list *head, struct list *node)
{
	if (node->next)
		return;
	node->next = head;
	node->previous = head->previous;
	head->previous->next = node;
	head->previous = node;
}

/* Moves all of `from` to the end of `head`. */
static inline void list_take_all(struct list *head, struct list *from)
{
	if (list_is_empty(from))
		return;
	from->next->previous = head->previous;
	head->previous->next = from->next;
	from->previous->next = head;
	head->previous = from->previous;
	list_init(from);
}

static inline void *list_item_at(const struct list *head, struct list *node, size_t offset)
{
	return node == head ? NULL : (char *)node - offset;
}

/* The first item, or NULL. */
#define LIST_FIRST(head, type, member)                                                             \
	((type *)list_item_at(head, (head)->next, offsetof(type, member)))

/* The body may remove `item`, but no other. */
#define LIST_FOR_EACH(item, head, type, member)                                                    \
	for (type *item = LIST_FIRST(head, type, member), *item##_next;                            \
	     item &&                                                                               \
	     (item##_next = list_item_at(head, item->member.next, offsetof(type, member)), true);  \
	     item = item##_next)
