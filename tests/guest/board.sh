# shellcheck shell=bash
# For guest tests of mode = system beside a busy UBIFS on the same chip, whose driver allocates
# under its lock. $FASS_TEST_LAYOUT is "partition" or "volume". Sourcing this enters the guest.
export VMRUN_MEM=${VMRUN_MEM:-160}
chip_allocates=yes
# shellcheck source=tests/guest/swap.sh
source "$(dirname "${BASH_SOURCE[0]}")/swap.sh" "$@"

chip_order=8
modprobe -a ubi ubifs
cp /bin/busybox chip/
busybox=$PWD/chip/busybox
mkdir files
echo -1000 >/proc/self/oom_score_adj
echo never >/sys/kernel/mm/transparent_hugepage/enabled

# new_board [NANDSIM PARAMETER]...: 24 MiB for swap, and the rest for files. Sets $device.
new_board() {
	! mountpoint -q files || umount files
	[[ ! -d /sys/class/ubi/ubi0 ]] || ubidetach -d 0
	if [[ ${FASS_TEST_LAYOUT:-partition} = partition ]]; then
		blank_chip parts=64 "$@"
		ubiattach -m 0 -b 2 >/dev/null
		device=/dev/mtd1
	else
		blank_chip "$@"
		ubiattach -m 0 >/dev/null
		ubimkvol /dev/ubi0 -N swap -S 188 >/dev/null
		device=ubi:swap
	fi
	ubimkvol /dev/ubi0 -N files -S 48 >/dev/null
	mount -t ubifs ubi0:files files
}

has_on_flash() {
	(($(figure on_flash_bytes) > $1 << 20))
}

# nandsim frees a block's RAM at its erase. Once the chip is full, it takes no more than it gives.
fill_chip() {
	local mib

	# MADV_PAGEOUT passes over pages that the kernel is busy with, so only the sum is checked.
	for mib in 17 5; do
		start_filler "$mib"
		ask_holder out
		[[ $zram = off ]] || wait_until "the pages to go to flash" has_on_flash $((mib - 1))
		stop_holder
	done
	expect "pages that fill the chip" "$(figure pages_out)" -gt 4500
	"$busybox" dd if=/dev/urandom of=files/f bs=64k count=48 conv=fsync 2>/dev/null
}

# start_on_board [ARGUMENT]...
start_on_board() {
	start_swap --device "$device" "$@"
	fill_chip
}

start_files() {
	rm -f files.stop
	(
		while :; do
			"$busybox" dd if=/dev/urandom of=files/f bs=64k count=24 conv=fsync 2>/dev/null
			[[ ! -e files.stop ]] || break
		done
	) &
	files_writer=$!
}

stop_files() {
	: >files.stop
	wait "$files_writer" || fail "UBIFS could not be written"
}

# start_load COMMAND...: as the OOM killer's first choice.
start_load() {
	(echo 1000 >/proc/self/oom_score_adj && exec timeout 300 "$@" >load.out) &
	load=$!
}

# It may have been killed for memory, but must not have read a wrong byte.
finish_load() {
	local status=0

	wait "$load" 2>/dev/null || status=$?
	[[ $status = 137 || "$status $(<load.out)" = "0 $INTACT" ]] ||
		fail "the load has ended with $status: $(<load.out)"
	echo "  ends with $status at $SECONDS s"
}
