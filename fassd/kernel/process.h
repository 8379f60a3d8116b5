/*
 * What /proc says about a client. A pid can be reused and a thread id can come from another
 * namespace, so nothing is signalled unless its mappings show the client's tag.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

struct process_name {
	char text[16];
};

/* Empty if the process is gone. */
struct process_name process_name(pid_t pid);

/*
 * These two take the name of a file in /proc/PID that describes the address space. A first thread
 * that has ended shows none, so they turn to another. Failures are negative errno values.
 */
int process_each_line(pid_t pid, const char *name, bool (*visit)(void *context, const char *line),
		      void *context);
int process_open(pid_t pid, const char *name);

/* These are 0 if the process is gone. The faults are those of all its threads. */
uint64_t process_anonymous_bytes(pid_t pid);
uint64_t process_shared_bytes(pid_t pid); /* of shared memory and hugetlbfs, as far as mapped */
uint64_t process_data_end(pid_t pid);	  /* where the program's initialised data ends */
uint64_t process_heap_start(pid_t pid);
uint64_t process_minor_faults(pid_t pid);
uint64_t process_major_faults(pid_t pid);

/* The processor time of all its threads, or 0 if that cannot be had. */
uint64_t process_processor_ns(pid_t pid);

bool process_is_traced(pid_t pid);

/* The signals that wait for that thread in particular, with signal 1 in bit 0. */
uint64_t process_pending_signals(pid_t pid, pid_t tid);

/* Visits the address of each thread's robust list, which libc keeps in the thread's descriptor. */
void process_each_robust_list(pid_t pid,
			      void (*visit)(void *context, bool is_first_thread, uint64_t address),
			      void *context);

/* Whether the process has pinned memory, an io_uring or a descriptor for direct I/O. */
bool process_may_pin(pid_t pid);

/* Returns an empty memfd whose name, in the mappings of whoever maps it, is the tag. */
int process_make_tag(uint64_t tag);

/* The tag in the name of a mapped file, or 0. */
uint64_t process_tag_in(const char *name);

bool process_has_tag(pid_t pid, uint64_t tag);

/* Visits each process that has a tag, with that tag. Takes time in proportion to all processes. */
void process_each_tagged(void (*visit)(void *context, pid_t pid, uint64_t tag), void *context);
