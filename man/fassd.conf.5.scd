fassd.conf(5)

# NAME

fassd.conf - settings of the flash-aware swap daemon

# SYNOPSIS

_/etc/fass/fassd.conf_++
_/etc/fass/fassd.conf.d/\*.conf_

# DESCRIPTION

*fassd*(8) reads the main file, then the drop-ins in the order of their names,
then its command line; a later value overrides an earlier one. Any of the files
may be missing. Under another prefix than _/usr_ they are below that prefix:
*fassd --help* gives the path.

Each line is "key = value", a comment that starts with # or ;, or the optional
section name [fassd]. A value may be quoted and followed by a comment. Letter
case counts only in paths and names, and \_ may stand for - in a key. A file is
UTF-8, with or without a byte-order mark, and with any line ends.

An unknown key, a wrong value, or two values for one key in one file is an error
that names file and line. A file over 1 MiB is refused. This is version 1 of the
format: later releases add keys, and keep the meaning of these.

In a _size_, K, M, G, KiB, MiB and GiB are powers of 1024, and KB, MB and GB are
powers of 1000; 1.5G and 64 MiB are fine. A _duration_ is such as 12h, 90d or
10y.

# SETTINGS

The default is given first. Those marked (reload) change on SIGHUP; the others
need a stop and a start, and a reload names each of them that has changed.

*device* = _dev_
	The flash to swap to; see *DEVICES*. There is no default.

*mode* = programs | system
	programs pages the programs that are run under FASS. system makes the
	daemon provide the kernel's swap, which covers every process; *budget*,
	*evict*, *gc*, *pool*, *readahead* and *trace* then have no meaning. One
	warning names the settings that were changed and mean nothing in the chosen
	mode.

*zram* = auto | on | off
	With mode = system, whether the kernel swaps to a zram device of the
	daemon's own, whose cold pages go on to flash. That needs
	CONFIG_ZRAM_WRITEBACK. Without it, auto swaps straight to flash and says
	so, and on refuses to start.

*swap-size* = auto | _size_
	With mode = system, the size of the swap area. Without zram, auto is the
	most that the flash can always hold, which *fassctl doctor* shows
	beforehand, and a larger size is refused. With blocks of 128 KiB, each MiB
	of that takes 1.25 MiB of flash, and 1.4 MiB come on top. With zram, any
	size will do, and auto is three times that plus twice the RAM, of which at
	most 192 MiB count.

*swap-priority* = auto | _number_
	With mode = system, the swap area's priority from 0 to 32767, as for
	*swapon -p*. auto, or -1, leaves it to the kernel.

*budget* = auto | _size_ | _percent_% (reload)
	The RAM that all clients' resident managed pages and the compressed pool
	may take together, as a size or a share of RAM. The daemon's own tables
	come on top. With auto, pages leave only when the machine or a client's
	memory cgroup (version 2) is short of memory. Where such a cgroup has only
	memory.max, the daemon sets memory.high just below it, to slow down a burst
	of writes to tmpfs.

*evict* = move | remap
	How pages are taken from a program. move needs Linux 6.8; *fass*(7) gives
	the limits of remap.

*min-lifetime* = 10y | _duration_ | off (reload)
	Ration writes so that the chip lasts this long in service. A burst may use
	1% of the chip's life. Once the allowance is spent, pages stay in RAM, over
	budget if need be. With mode = system and no zram, a machine that is short
	of memory may first overdraw it by one erase for each block. A restart does
	not refill it.

*endurance* = auto | _cycles_ (reload)
	The erase cycles for which the chip is rated. auto takes a simulated chip's
	own rating and otherwise 50000, and refuses an MLC chip.

*compression* = zstd | lz4 | none
	The codec on flash. zstd writes least; lz4 takes less processor time. With
	zstd and mode = programs, pages wait in the pool as lz4 while it has room.

*pool* = auto | _percent_% | 0 (reload)
	The share of the budget in force, up to 90%, for compressed pages in RAM.
	auto weighs the writes that it saves against the faults that it causes.

*idle-after* = auto | _duration_ | off (reload)
	A duration sends pages to flash that have not been used for this long, even
	with RAM to spare. Most go within twice that time.

	With zram in front, that is the time that they have been in zram. auto
	chooses it by how short memory is, and writes nothing with RAM to spare. A
	duration only lowers that choice. With off, pages stay in zram until memory
	is about to run out. Without zram, mode = system has no use for it.

	With mode = programs, auto sends pages that have lain in the pool for ten
	seconds to flash, and only when RAM is wanted. It waits longer as the
	allowance is spent. With a duration, the daemon finds idle pages by moving
	some to the pool on trial, at most a pool's worth in each period. A page that
	has come back from a trial is tried ever less often, down to once in 256
	periods. Neither limit holds for a process that has not run at all. Pages
	that processes share after a fork stay in RAM.

*readahead* = auto | off (reload)
	Whether a fault also brings in pages that are likely to be needed next.

*parity* = on | off
	Spend one flash page of each block so that any one damaged page in it can
	be rebuilt. Damage is detected either way.

*encryption* = on | off
	Encrypt pages on flash under a random key that is never stored.

*log-level* = info | warning | error | debug (reload)
	The least urgent messages that are logged. debug adds a line for each
	connection and each refused request. A private daemon's default is warning.

*socket* = /run/fass/fassd.sock | _path_
	Where clients and *fassctl*(8) connect.

*socket-group* = fass | _name_
	The group that may connect. If the default group does not exist, the socket
	keeps the daemon's own.

## For experiments

*profile* = default | paper (reload)
	paper gives the design of the FASS paper: it changes the defaults to
	compression = none, pool = 0, readahead = off, parity = off,
	min-lifetime = off and gc = swap-in. A key that is set overrides it,
	wherever either stands. compression and parity still need a stop and a start.

*gc* = relocate | swap-in (reload)
	Whether the collector copies a block's live pages to another block, or
	takes them back into RAM.

*wear-threshold* = _erases_ | off (reload)
	The lead in erases over the least-worn block at which a block exchanges
	roles with it. *fassd --check* shows the default. It has no effect on a UBI
	volume, where UBI levels wear.

*trace* = _file_
	Record page-outs, page-ins, shares and releases, without contents, for
	*fass-bench* to replay. A replay lacks the writes that *idle-after* causes.
	Under systemd only _/var/lib/fass_ is writable.

# DEVICES

*/dev/mtdN*, *mtd:*_name_
	A raw NAND partition, by number or by its name in _/proc/mtd_.

*/dev/ubiX_Y*, *ubi:*_name_, *ubiX:*_name_
	A dynamic UBI volume, by node or by name. A name that two UBI devices have
	needs the device's number. The volume's share of the chip's life is
	*endurance* erases for each of its blocks. *min-lifetime* rations that
	share, and counts it as at least as worn as the UBI device's most worn
	block.

*sim*[*:*_file_][*,*_option_*=*_value_]...
	A simulated chip, in _file_ or else in an unlinked file in _/var/tmp_. A new
	file is a blank chip; an existing file that is not a chip is refused.
	Its name cannot hold a comma. The options, with their defaults:

	*size*=256M, up to 1T. *chip*=large, with 64 pages of 2 KiB in a block; or
	small (32 of 512 B), spi (64 of 2 KiB, and slower) or large4k (64 of 4 KiB).
	These are typical of SLC chips. A file keeps both, and its *factory-bad*.

	*timing*=off: with on, each operation takes its time. busy_us sums that
	time either way.

	*factory-bad*=0: blocks that are bad from the start. *endurance*: the erases
	that a block survives; 100000, or 60000 for spi. *locked*=off: with on, the
	chip is write-protected.

	*program-fails*, *erase-fails*, *page-rots*, *bit-flips*, *timeouts*=0: the
	chance of that fault, for each flash page or operation. *seed*=1: with the
	same seed, the same operations meet the same faults.

# EXAMPLE

```
device = mtd:swap
budget = 25%
endurance = 60000  # from the datasheet
```

# SEE ALSO

*fass*(7), *fassctl*(8), *fassd*(8)
