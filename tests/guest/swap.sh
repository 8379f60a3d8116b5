# shellcheck shell=bash
# For guest tests of mode = system: a machine of 192 MiB with a chip of 64 MiB. $FASS_TEST_KERNEL
# chooses the kernel, and $FASS_TEST_ZRAM=on puts zram in front. Sourcing this enters the guest.
# shellcheck source=tests/guest/guest.sh
source "$(dirname "${BASH_SOURCE[0]}")/guest.sh"
export VMRUN_MEM=${VMRUN_MEM:-192} VMRUN_NANDSIM=none
enter_guest "${FASS_TEST_KERNEL:-6.12}" "$@"

INTACT='0 wrong, 0 lost'
zram=${FASS_TEST_ZRAM:-off}
# Behind zram, the chip is in harm's way only if pages soon go on to it.
system_mode=(--set mode=system --set "zram=$zram" --set idle-after=1s)

# nandsim takes RAM as it is programmed, unless it is given that beforehand. Doing so keeps the
# machine's size steady, but hides what happens when a driver allocates under the chip's lock, as
# real ones do. A test that wants to see that sets $chip_allocates.
mkdir chip
mount -t ramfs chip chip
cells=()
if [[ -z ${chip_allocates:-} ]]; then
	dd if=/dev/zero of=chip/cells bs=132K count=$((1 << ${chip_order:-9})) status=none
	cells=("cache_file=$PWD/chip/cells")
fi
cp "$build"/tests/guest/{filler,killer,pauser,steady} chip/
filler=$PWD/chip/filler
# shellcheck disable=SC2034 # The tests use it.
steady=$PWD/chip/steady
echo +memory >/sys/fs/cgroup/cgroup.subtree_control
mkdir /sys/fs/cgroup/holder
echo 30 >/proc/sys/kernel/hung_task_timeout_secs

meminfo() {
	awk -v key="$1:" '$1 == key { print int($2 / 1024) }' /proc/meminfo
}

vmstat() {
	number "$1" "$(</proc/vmstat)"
}

swap_is_on() {
	[[ $(</proc/swaps) = *nbd* || ($zram != off && $(</proc/swaps) = *zram*) ]]
}

swap_is_off() {
	! swap_is_on
}

# blank_chip [NANDSIM PARAMETER]...: it has 2^$chip_order blocks.
blank_chip() {
	new_chip "$LARGE_CHIP" overridesize="${chip_order:-9}" "${cells[@]}" "$@"
}

# start_swap [ARGUMENT]...
start_swap() {
	dmesg --clear
	start_daemon --device /dev/mtd0 "${system_mode[@]}" "$@"
}

# kernel_has_no_complaint [EXCUSED PATTERN]
# shellcheck disable=SC2120 # Other files pass one.
kernel_has_no_complaint() {
	local complaints='stuck request|control failed|-error on swap|I/O error|blocked for more'
	local log

	# The OOM killer's victim may be refused a page, but the daemon must never be.
	complaints+='|fass(d|-swap:|-nand|-reserve).*allocation failure|(Double|Unexpected|Suspicious) reply'
	log=$(dmesg | grep -vE "${1:-^$}" || true)
	! grep -m3 -B20 -A5 -E "$complaints" <<<"$log" || fail "the kernel has complained"
}

stop_swap() {
	stop_daemon
	swap_is_off || fail "swap is still on"
	kernel_has_no_complaint
}

# ask_holder COMMAND: sets $answer.
ask_holder() {
	echo "$1" >&"${holder[1]}"
	read -r answer <&"${holder[0]}" || fail "the holder has ended"
}

holder_swapped_kib() {
	awk '$1 == "VmSwap:" { print $2 }' "/proc/$holder_pid/status"
}

# start_filler MIB: a holder whose pages are still in RAM.
start_filler() {
	coproc holder {
		echo "$BASHPID" >/sys/fs/cgroup/holder/cgroup.procs
		exec "$filler" "$1" hold
	}
	holder_pid=$!
	holder_is_intact
}

# start_holder MIB: a program that has that much in swap.
start_holder() {
	start_filler "$1"
	ask_holder out
	expect "KiB that the holder has in swap" "$(holder_swapped_kib)" -gt $(($1 * 900))
}

holder_is_intact() {
	ask_holder check
	expect "the holder's pages" "$answer" = "$INTACT"
}

stop_holder() {
	kill "$holder_pid" 2>/dev/null || true
	wait "$holder_pid" 2>/dev/null || true
}

holder_is_off_ram() {
	echo 16M 2>/dev/null >/sys/fs/cgroup/holder/memory.reclaim || true
	(($(</sys/fs/cgroup/holder/memory.current) < 1 << 20))
}

# Pages that have been written stay in the swap cache until their RAM is wanted. Reclaiming only the
# holder's keeps the test's own pages out of a swap that is to be damaged.
empty_swap_cache() {
	wait_until "the holder's pages to leave RAM" holder_is_off_ram
	empty_zram
}

is_zram_nearly_empty() {
	local figures

	figures=$(fassctl stats --json)
	(($(number in_zram_bytes "$figures") * 16 <= $(number on_flash_bytes "$figures")))
}

empty_zram() {
	[[ $zram = off ]] || wait_until "the pages to go on to flash" is_zram_nearly_empty
}

pages_back() {
	if [[ $zram = off ]]; then figure pages_in; else vmstat pswpin; fi
}

# comes_through COMMAND...: it must page, and find its memory intact.
comes_through() {
	local before

	before=$(pages_back)
	expect "$*" "$("$@")" = "$INTACT"
	expect "pages read for $1" $(($(pages_back) - before)) -gt 1000
}

# beyond_ram MIB: a size that much above what is free.
beyond_ram() {
	echo $(($(meminfo MemAvailable) + $1))
}

# The page faults of the threads that the kernel waits for.
serving_faults() {
	# Compaction unmaps locked pages for a moment, which counts as a fault but needs no memory.
	echo 0 >/proc/sys/vm/compact_unevictable_allowed
	awk '$2 ~ /fass-(swap|nand|reserve)/ { faults += $10 + $12; threads++ } END { print threads, faults }' \
		"/proc/$(serving_pid)/task"/*/stat
}

flash_is() {
	[[ $(fassctl stats --json) =~ \"state\":\ *\"$1\" ]]
}

# $daemon is the process that was started, which is the keeper.
serving_pid() {
	figure pid
}

# state_of PID: a name of the file that has the daemon's state.
state_of() {
	find "/proc/$1/fd" -lname '/#*' -print -quit
}

# No successor can take over after this. The daemon must be stopped, and is not to go on.
break_state() {
	printf '\377\377\377\377' | dd of="$(state_of "$daemon")" bs=64K seek=1 conv=notrunc status=none
}

has_takeovers() {
	(($(figure takeovers) >= $1))
}

has_another_keeper() {
	[[ $(fassctl stats --json) =~ \"keeper_pid\":\ *([0-9]+) && ${BASH_REMATCH[1]} != "$1" ]]
}

has_ended() {
	[[ ! -e /proc/$1/fd/0 ]]
}

# stop_orphans: for when the process that was started has been killed.
stop_orphans() {
	local keeper

	keeper=$(figure keeper_pid)
	kill -TERM "$keeper"
	wait_until "the keeper to end" has_ended "$keeper"
	swap_is_off || fail "swap is still on"
	kernel_has_no_complaint
}
