fassd(8)

# NAME

fassd - swap chosen programs, or the whole machine, to raw NAND flash

# SYNOPSIS

*fassd* [*--config* _file_] [*--device* _dev_] [*--budget* _size_] [*--socket* _path_]
\[*--set* _key_=_value_]... [*--check* | *--wear*]

# DESCRIPTION

*fassd* holds its clients to a memory budget and keeps the rest of their pages
compressed in RAM or on one raw NAND partition or UBI volume. *fass*(7) describes
the system.

With *mode = system* it has no clients. It offers the flash to the kernel
through a free _/dev/nbdN_, puts a zram device of its own in front where the
kernel can write that back, and turns swap on. It then needs root, and
Linux 5.19 with swap and NBD. It sets the sysctl vm.page-cluster to 0 while it
serves, and lowers vm.min_free_kbytes for moments. _system.md_, in the
documentation, describes this mode.

In both modes, the process that is started is the keeper of a child,
*fass-daemon*, which it replaces if that dies or stalls. Signals to either have
the same effect.

It stays in the foreground and logs to standard error. Its socket appears once
it is ready to serve. Under *systemd*(1) it reports its state, and turns any
watchdog off. It needs CAP_SYS_PTRACE, so it is usually run as root;
_fassd.service_ lists all that it uses.

It takes a partition or a volume only if that is blank or already FASS's. It
refuses one that holds other data, is in use, is read-only, is too small or is
not NAND, and says what to do. Only *fassctl format* erases other data.

UBI makes all of its volumes read-only when it runs out of spare blocks. So the
daemon stops writing to a volume, and refuses to start on one, while a few are
still left.

If the kernel's random generator is not ready, it says so, waits up to a minute,
and then exits with 1. SIGTERM ends the wait.

# OPTIONS

*--config* _file_
	Read _file_ and _file_.d/\*.conf instead of the files of *fassd.conf*(5).

*--device* _dev_, *--budget* _size_, *--socket* _path_
	The same as *--set* with that key.

*--set* _key_=_value_
	Override a setting of *fassd.conf*(5). The last one for a key counts.

*--check*
	Print the effective settings as sorted "key = value" lines and exit. No
	device is touched. The output is itself a valid settings file.

*--wear*
	Print the object of *fassctl wear --json* for the device, and exit. Nothing
	is written to the device. *fassctl wear --device* runs this.

*--private* _pid_
	Serve one *fassctl run*: read no file but that of *--config*, and end
	once process _pid_ and the last client have. *log-level* is warning unless
	it is set.

*-h*, *--help*, *-V*, *--version*
	Show a summary or the version.

# SIGNALS

*SIGHUP*
	Read the settings again and apply those that can change while running. If
	they are wrong, log the cause and keep the old ones.

*SIGTERM*, *SIGINT*
	Give every page back and exit; the clients run on, unmanaged. While the
	pages would not fit in RAM, say so and keep serving. A client that was
	stopped in the middle of an eviction is named in the log, and waited for
	until it is continued or ends. With mode = system, turn swap off and exit,
	likewise only once the pages fit in RAM. Meanwhile it brings back those of
	init and of small processes, so that a shutdown can finish.

*SIGKILL*
	A kill of one process loses nothing, as the other replaces it. Never kill
	both at once. _takeover.md_, in the documentation, has the details.

# ENVIRONMENT

*FASS_DROP_UNUSED_CAPABILITIES*
	If set, a daemon with mode = programs gives up CAP_SYS_ADMIN, CAP_SYS_NICE
	and CAP_SYS_RESOURCE at its start. _fassd.service_ sets it.

# FILES

_SOCKET_.losses
	What the deaths of daemons have cost since the machine started. The next
	daemon adds it to its figures. Delete it to count afresh.

# EXIT STATUS

0 after a clean stop, 1 for a refused device or another failure, 2 for wrong
usage or settings.

# EXAMPLES

Swap to the partition named "swap" when memory is short:

	fassd --device mtd:swap

Make that partition the swap device of the whole machine:

	fassd --device mtd:swap --set mode=system

The same on a chip that UBI holds:

	ubimkvol /dev/ubi0 -N swap -s 32MiB++
	fassd --device ubi:swap --set mode=system

Try it on a simulated chip:

	fassd --device sim,size=64M --budget 16M --socket /tmp/fass.sock

# SEE ALSO

*fassd.conf*(5), *fass*(7), *fassctl*(8)
