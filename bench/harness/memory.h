/* Allocation that ends the program when memory runs out. */
#pragma once

#include <stddef.h>

/* New elements of allocate() are zero. */
__attribute__((returns_nonnull)) void *allocate(size_t count, size_t size);
__attribute__((returns_nonnull)) void *reallocate(void *array, size_t count, size_t size);
__attribute__((format(printf, 1, 2), returns_nonnull)) char *text_new(const char *format, ...);

/* Frees a pointer variable at the end of its scope. */
#define AUTO_FREE __attribute__((cleanup(free_variable)))
void free_variable(void *variable);
