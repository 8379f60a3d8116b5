# shellcheck shell=bash
# The ways to swap that the benchmarks compare, in a guest whose /dev/mtd0 is a blank nandsim.
# A script that sources this sets $fassd and $fassd_arguments, and says how to start that daemon by
# defining start_programs and start_system.
export FASS_SOCKET=/run/fass-bench.socket
zram_size=128M
declare fassd fassd_arguments

# For a guest without nandsim: a chip of 64 MiB with a datasheet's times, in the ramfs /mnt/flash.
make_chip() {
	# The kernel's reserves are cut to a small machine's. Pages on the per-CPU lists do not count as
	# free, and those lists would otherwise grow to tens of MiB.
	echo 1024 >/proc/sys/vm/min_free_kbytes
	echo 1024 >/proc/sys/vm/percpu_pagelist_high_fraction
	mkdir -p /mnt/flash
	mount -t ramfs flash /mnt/flash
	dd if=/dev/zero of=/mnt/flash/chip bs=1M count=66 status=none
	modprobe nandsim id_bytes=0x20,0xa2,0x00,0x15 cache_file=/mnt/flash/chip do_delays=1 \
		access_delay=80 programm_delay=300 erase_delay=2 input_cycle=0 output_cycle=0
}

start_none() {
	:
}

start_zram() {
	modprobe zram
	echo lz4 >/sys/block/zram0/comp_algorithm
	echo "$zram_size" >/sys/block/zram0/disksize
	mkswap -q /dev/zram0
	swapon /dev/zram0
}

start_zswap() {
	local parameters=/sys/module/zswap/parameters

	modprobe lz4
	echo lz4 >$parameters/compressor
	echo zsmalloc >$parameters/zpool
	echo Y >$parameters/shrinker_enabled
	echo Y >$parameters/enabled
}

start_mtdswap() {
	modprobe mtdswap partitions=0
	mkswap -q /dev/mtdswap0
	swapon --discard /dev/mtdswap0
}

start_direct() {
	fassd_arguments+=(--set zram=off)
	start_system
}

# The device of whichever zram there is, the daemon's too.
zram_folder() {
	echo "/sys/block/$(grep -o 'zram[0-9]*' /proc/swaps)"
}

# serve LAUNCHER [FASSD_ARGUMENT]...: sets $daemon to the pid.
serve() {
	"$1" "$fassd" --config /dev/null --device /dev/mtd0 --socket "$FASS_SOCKET" "${@:2}" \
		"${fassd_arguments[@]}" 2>>/run/fassd.log &
	daemon=$!
	until [[ -S $FASS_SOCKET ]]; do
		kill -0 "$daemon" 2>/dev/null || {
			cat /run/fassd.log >&2
			exit 1
		}
		sleep 0.1
	done
}

# start_layers SYSTEM: none, zram, zswap, mtdswap, programs, system or direct, or several of them joined by "+".
start_layers() {
	local layer

	# Small boards have no huge pages, and reading ahead gains nothing on a device without seeks.
	echo never >/sys/kernel/mm/transparent_hugepage/enabled
	echo 0 >/proc/sys/vm/page-cluster
	for layer in ${1//+/ }; do
		"start_$layer"
	done
}
