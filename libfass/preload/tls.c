#include "libfass/preload/tls.h"

#include "common/util.h"

#include <link.h>
#include <locale.h>
#include <pthread.h>
#include <string.h>

/* Where libc keeps the thread's vector of modules, in words from the thread pointer. */
#if defined(__x86_64__) || defined(__i386__)
#define VECTOR_WORD 1
#define THREAD_POINTER ((void *)pthread_self())
#elif defined(__arm__) || defined(__aarch64__)
#define VECTOR_WORD 0
#define THREAD_POINTER __builtin_thread_pointer()
#else
#define VECTOR_WORD 0
#define THREAD_POINTER NULL
#endif

#define MAX_MODULES 32

/* A block that lies further from the pointer was allocated for a library that dlopen() loaded. */
#define MAX_OFFSET_BYTES ((ptrdiff_t)(16 * MIB))

/* Element 0 of the vector holds its generation, and the one before that its length. */
struct element {
	uintptr_t value;
	void *to_free;
};

static struct {
	struct module {
		const void *image;
		size_t image_bytes;
		ptrdiff_t offset; /* from the thread pointer; 0 if there is no such module */
	} module[MAX_MODULES];
	uintptr_t generation;
	size_t reach;
} tls;

static int note_module(struct dl_phdr_info *object, size_t size, void *pointer)
{
	(void)size;
	for (size_t at = 0; at < object->dlpi_phnum; at++) {
		const ElfW(Phdr) *segment = &object->dlpi_phdr[at];
		ptrdiff_t offset = (char *)object->dlpi_tls_data - (char *)pointer;

		if (segment->p_type != PT_TLS || !object->dlpi_tls_data ||
		    offset > MAX_OFFSET_BYTES || offset < -MAX_OFFSET_BYTES)
			continue;
		if (object->dlpi_tls_modid >= MAX_MODULES)
			return -1;
		tls.module[object->dlpi_tls_modid] = (struct module){
			(void *)(object->dlpi_addr + segment->p_vaddr), segment->p_filesz, offset};
		tls.reach = MAX(tls.reach,
				offset < 0 ? (size_t)-offset : (size_t)offset + segment->p_memsz);
	}
	return 0;
}

__attribute__((constructor(101))) static void survey(void)
{
	struct element **pointer = THREAD_POINTER;

	if (pointer && dl_iterate_phdr(note_module, pointer) == 0)
		tls.generation = pointer[VECTOR_WORD]->value;
	else
		tls.reach = 0;
}

size_t tls_reach(void)
{
	return tls.reach;
}

bool tls_set_up(size_t room_bytes)
{
	struct element **pointer = THREAD_POINTER;
	/* Modules that are loaded later find room in it too. */
	size_t length = 8 * (size_t)MAX_MODULES;
	size_t vector_bytes = (length + 2) * sizeof(struct element);

	if (!pointer || tls.reach == 0 || tls.reach + vector_bytes > room_bytes)
		return false;

	struct element *vector = (struct element *)(void *)((char *)pointer - room_bytes) + 1;

	if (pointer[VECTOR_WORD] == vector)
		return true;
	vector[-1].value = length;
	vector[0].value = tls.generation;
	for (size_t id = 1; id < MAX_MODULES; id++) {
		const struct module *module = &tls.module[id];
		char *block = (char *)pointer + module->offset;

		vector[id].value = module->offset ? (uintptr_t)block : UINTPTR_MAX;
		if (module->offset)
			memcpy(block, module->image, module->image_bytes);
	}
	pointer[VECTOR_WORD] = vector;
	uselocale(LC_GLOBAL_LOCALE);
	return true;
}
