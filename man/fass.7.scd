fass(7)

# NAME

fass - flash-aware swap for raw NAND, in user space

# SYNOPSIS

\[*FASS_SOCKET=*_path_] [*FASS_BUDGET=*_size_] *LD_PRELOAD=libfass-preload.so* _command_

# DESCRIPTION

FASS runs chosen programs in less RAM. The preload library hands a program's
private anonymous memory (the heap, and such mappings) to *fassd*(8) through
*userfaultfd*(2). When a budget is reached, the daemon has the program give up
pages, compresses them into a pool in RAM, and writes the pool's oldest to a raw
NAND partition or a UBI volume. A touch brings a page back.

The daemon manages the flash itself, with no translation layer. It never copies
dead pages, never writes an unchanged page twice, levels wear and rations writes
to a promised lifetime. Only the wear outlives it. On a volume, levelling and
bad blocks are left to UBI.

A program reads back exactly what it wrote, or it is killed with a message;
_reliability.md_ names the exceptions.
Every page is checked when it returns. One that is damaged and cannot be rebuilt
from parity raises SIGBUS in the process that touches it.

Stacks, file mappings, shared memory and locked memory are left alone. If that
leaves a program mostly unpaged, the daemon's log says so, and why.

With *mode = system*, *fassd*(8) is the kernel's swap device instead, and covers
every process with no preload. The rest of this page describes the default mode.

# PUTTING A PROGRAM UNDER FASS

- From a shell: *fassctl run*.
- A systemd service: copy _/usr/share/fass/use-fass.conf_ into its drop-in
  directory.
- Anywhere else: set the variables below.
- Chosen regions only, or a static program: *libfass*(3).

Its user must be root or a member of the socket's group, usually *fass*. Members
gain the handling of kernel-mode page faults, which the kernel withholds from
ordinary users: admit only users whom you trust that far.

If FASS cannot help, as when no daemon runs, the program runs unmanaged after one
line on standard error. Static and set-id programs never load the preload, which
also needs glibc 2.34 or later. A program whose own seccomp filter may forbid the
library's system calls gives up no more pages. *fassctl ps* shows the memory that
is not managed, and why a program gives up no pages.

# ENVIRONMENT

*FASS_SOCKET*
	The daemon's socket, if it is not _/run/fass/fassd.sock_.

*FASS_BUDGET*
	A budget that the process shares with its descendants, such as 32M or 10%.
	The daemon's budget over all clients holds as well.

*FASS_TREE*
	Set by the library, so that descendants find the budget that they share.

*FASS_FILTERS*
	Set by the library, so that descendants know which seccomp filters are safe
	for it. Without it, those in force are trusted to allow its calls.

# KERNELS BEFORE 6.8

The minimum is 5.15. These lack UFFDIO_MOVE, and need *evict = remap*. That
method pages only static data and memory that comes from libc, and cannot be
made safe for every program: it may lose data where a device writes to a program's
memory, or where a thread unmaps memory by raw system calls. _compatibility.md_
lists the guards and what is left. *fassctl doctor* tells what a kernel has.

# SEE ALSO

*libfass*(3), *fassd.conf*(5), *fassctl*(8), *fassd*(8)

The documentation in _/usr/share/doc/fass/docs_, or _docs_ in the source,
covers setting up a board, compatibility, reliability, the design and the
benchmarks.
