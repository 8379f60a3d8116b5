fassctl(8)

# NAME

fassctl - run programs under FASS, and watch and steer its daemon

# SYNOPSIS

*fassctl* [*--socket* _path_] _command_ [_option_]...

# DESCRIPTION

Every command takes *--help*, and *--socket* _path_ to name the daemon's socket.
That may also stand before the command. The default is $FASS_SOCKET, or else
_/run/fass/fassd.sock_. Users see and change only their own programs. Sizes and devices are written as in *fassd.conf*(5).
Colour is used only on a terminal, and not if $NO_COLOR is set.

A daemon with *mode = system* has no budgets, so *run*, *budget* and *release* fail
and say so. To limit one service, use a memory cgroup, as with MemoryHigh= in
*systemd.resource-control*(5).

# COMMANDS

*run* [_option_]... [*--*] _command_ [_argument_]...
	Run a program and its descendants under FASS. Signals and the terminal pass
	through, an existing LD_PRELOAD is kept, and nothing is written to standard
	output. A program that the preload cannot reach (static, set-id, or built
	for another processor or C library) is run unmanaged, after a warning.

	*--budget* _size_
		The RAM for the command and its descendants together.

	*--device* _dev_
		Start a private daemon on _dev_ instead of using the running one. It
		reads no _fassd.conf_, ends with its last client and leaves nothing
		behind. A summary goes to standard error when the command ends. With
		*--socket*, a new link of that name leads to it meanwhile. A program
		that is started as another user must be in its *socket-group*.

	*--set* _key_=_value_
		A setting for the private daemon.

	*--report* _file_
		Write the object of *stats --json* as it stands when the command ends.

	*-q*, *--quiet*
		Leave out the summary.

*top* [_delay_ [_count_]]
	Show who is paging, and what that costs the chip, every _delay_ seconds; the
	default is 2. Rates and fault times cover the last interval. The program
	that waits most comes first. WAIT% is the share of the time from the daemon's
	reading of the program's faults until it has served them, so the true share
	is higher. From 15% on, the program is marked as thrashing. With
	mode = system the kernel tells only each process's major faults.

	The view needs a VT100 of 80 columns, and *q* ends it. Without a terminal,
	each update is printed below the last.

*stats* [*--json* | *--prometheus*] [*--bytes*] [_delay_ [_count_]]
	Show memory, paging, flash and wear figures; with *--bytes*, exact sizes.
	With _delay_, print a line every _delay_ seconds as *vmstat*(8) does: the
	first line's rates are averages since the daemon's start. With *--json* as
	well, each line is one object, whose fault times are those of its interval.

	*--prometheus* prints the figures, and those of each program, as metrics
	named _fass\_\*_, in the text format. Bytes of a name that are not printable
	ASCII are written as \\xNN.

*ps* [*--json*] [*--bytes*] [*--interval* _delay_] [_pid_]...
	List the programs served, or only those given; it fails if one of those is
	not served. With *--interval*, list them every _delay_ seconds with the rates
	of *top*, until the last _pid_ has ended. SWAPPED is the memory that is out; POOL and FLASH
	are the room that it takes there. BUDGET is the tightest over the program.
	The pid is ? (null) for the child of a raw fork until it makes itself known.
	UNMANAGED (_unmanaged_bytes_) is anonymous memory in RAM that no budget
	covers, such as stacks. If a program gives up no pages, the next line
	(_obstacle_) says why.
	With mode = system, list the processes that have pages in any swap area.
	What the kernel does not tell is - (null).

*wear* [*--json*] [*--device* _dev_]
	Show the life used, the years left at the current rate, the spread of erase
	counts and the bad blocks, and draw the blocks' contents and wear. On a large
	chip, a mark stands for several blocks and shows the worst of them. On a UBI
	volume the wear is that of the whole UBI device, and is not drawn.

	With *--device*, read a chip that no daemon is using, and write nothing to
	it. *endurance* and *min-lifetime* then come from *fassd.conf*(5).

*budget* [_size_] [*--pid* _pid_]
	Change the budget over all clients, which only root and the daemon's user
	may, or the one that _pid_ shares with its relatives. Without _size_, show
	that budget and any tighter limit, or the tightest limit over _pid_.

*release* _pid_
	Give a process all its pages back and let it run on unmanaged. Do this
	before debugging it or taking a core dump: neither sees pages that are out.
	If the process was stopped in the middle of an eviction, the command fails
	after about two seconds, and the release follows once it is continued.

*restart*
	Replace the daemon by the installed program, with the current settings
	files. No page comes back for it. It returns once the new
	daemon serves, or fails with the cause and leaves the old one serving. Only
	root and the daemon's own user may do this.

*format* _dev_ [*-y*]
	Erase a partition or a UBI volume for FASS, keeping the erase counts that
	FASS left there. It shows the name and size and asks first, unless *-y* is
	given. A blank one needs no formatting. A partition's block that fails is
	marked bad. After 16 failures in a row it stops and marks none of those,
	since the chip may be write-protected. It waits for entropy as *fassd*(8) does.

*doctor*
	Check what this kernel and user allow in each mode, give the remedy for what
	is missing, and say which mode suits. It changes nothing. It fails if the
	running daemon's mode cannot serve this user or, with no daemon, if
	mode = programs cannot. For a partition that UBI holds, it says how much
	room there is for a volume, and gives the command that makes one.

	For each raw partition, dynamic volume and such room, it gives the swap that
	mode = system would make of it without zram. That follows from the size
	alone, whatever the device holds now and whoever is using it. It also says
	whether zram can write back, and what to do about a zram that is not FASS's.

# STATISTICS

The chief members of *stats --json*. Counters run from the daemon's start. Later
releases add members, and rename none.

*memory*
	_budget_bytes_ bounds _resident_bytes_ plus _pool_bytes_, whose highest sum
	is _peak_bytes_; _over_budget_bytes_ is the excess while pages cannot leave.
	_limit_bytes_ is the tightest limit over any program, and _limit_source_ says
	whether that is the budget, a cgroup's, or that of a tree of processes.
	_swapped_bytes_ is the memory that is out, at its full size.
	_overhead_bytes_ is the RAM that the daemon's processes take beside the pool,
	as the kernel counts it: code, libraries, stacks, heap and page tables.
	Pages of libraries count even if other programs use them too, because the
	daemon locks them. The kernel's own memory for a swap device is not included.
	_tables_bytes_ is the part that is tables and buffers.

*paging*
	_faults_, _pages_out_ and _pages_in_. _pages_unchanged_ left without being
	written again. _fault_us_p50_ and _fault_us_p99_ are the times within which
	half and 99% of the faults were served. _fault_us_buckets_ has pairs of a
	bucket's highest time and its number of faults.

*flash*
	_page_bytes_, _block_bytes_, _blocks_, _bad_blocks_ and _used_bytes_.
	_state_ is writing, full, rationed or failed. _page_reads_, _page_programs_
	and _block_erases_ count chip operations of every cause; _gc_copied_bytes_
	is the collector's part. _program_failures_, _erase_failures_,
	_reads_corrected_, _pages_repaired_ and _pages_lost_ count faults.

*wear*
	_erase_min_, _erase_mean_, _erase_max_, _life_used_percent_, and
	_years_left_, which is null until there is a rate to go by.
	_allowance_erases_ is what *min-lifetime* allows now, and it grows by
	_allowed_erases_per_s_. _shared_chip_
	is null except on a UBI volume. There it has the whole UBI device's
	_blocks_, _bad_blocks_ and _spare_blocks_, and all three erase counts are
	that device's highest, because UBI tells no other.

*daemon*
	_pid_ is the process that serves pages, and _keeper_pid_ its keeper, or null
	while that is being replaced. _takeovers_ counts the daemons that have taken
	over, after a crash, a stall or *restart*. All counters carry on across those.

*clients*
	The number of processes served.

*processes_killed*
	The processes that the daemon has killed, or that got SIGBUS for a lost page,
	with mode = programs, and those killed when an earlier daemon died. The log
	names each.

*pages_lost_in_crashes*
	With mode = system, the pages that were on flash when earlier daemons died,
	since the machine started. They count in _flash.pages_lost_ too.

*stopping*, *stop_waiting*
	Whether the daemon has been told to stop, and whether that waits because the
	pages do not fit in RAM.

*mode*
	programs or system.

*restricted*
	Whether figures were withheld; see *OTHER USERS*.

*swap*
	Only with mode = system. _device_ is the NBD device, and _zram_ the device in
	front of it, or null. _on_ and _size_bytes_ are of the swap area. Its pages
	are _in_zram_bytes_ and _on_flash_bytes_, both at their full size.
	_zram_ram_bytes_ is what zram takes, with an estimate for its table.
	_saved_bytes_ is the pages' size less zram's RAM and the daemon's, and may be
	negative. _refaults_ counts the pages that were wanted back from flash.
	There are also _pages_discarded_ and _writes_refused_.

	In that mode _faults_ and _pages_in_ count the reads of the NBD device, and
	_pages_out_ its writes. _clients_, the fault times and the figures of budgets
	and resident memory are 0.

# OTHER USERS

Nearly every counter moves with what pages hold: a page that equals another costs
no write, and one that compresses well takes less room. Whoever could watch one
could test a guess at another user's page. So only root and the daemon's own user
see them. For anyone else these figures are null in JSON, and are left out of the
text and the metrics. Such a user still sees:

- the settings, the budgets, the devices and their sizes, and _daemon_;
- the alarms: the flash's _state_, bad and spare blocks, _pages_lost_,
  _processes_killed_, and whether swap is on or the daemon is stopping;
- with mode = system, _swapped_bytes_, which _/proc/swaps_ tells everyone;
- the user's own programs in *ps*, *top* and the metrics, without POOL and FLASH.

Users still share one pool and one chip. A program that times its own page faults
notices how busy those are.

# EXIT STATUS

0 when done, 1 after a failure, 2 for wrong usage, 3 if no daemon is running.

*run* exits as its command did. As with *env*(1), its own failures are 125 (no
daemon and wrong usage included), 126 if the command cannot be run, and 127 if
it was not found.

# EXAMPLES

```
fassctl run --budget 32M -- python3 app.py
sudo fassctl run --device sim,size=64M --budget 8M -- sort big.txt
fassctl stats --json | jq .flash.block_erases
fassctl release 1234 && gdb -p 1234
```

# SEE ALSO

*fassd.conf*(5), *fass*(7), *fassd*(8)
