# shellcheck shell=bash
# The ways to swap that the benchmarks compare, in a guest whose /dev/mtd0 is a blank nandsim.
# A script that sources this sets $fassd and $fassd_arguments, and says how to start that daemon by
# defining start_programs and start_system.
export FASS_SOCKET=/run/fass-bench.socket
zram_size=128M
declare fassd fassd_arguments

# Beside another swap area, zram takes the first pages.
start_zram() {
	modprobe zram
	echo lz4 >/sys/block/zram0/comp_algorithm
	echo "$zram_size" >/sys/block/zram0/disksize
	mkswap -q /dev/zram0
	swapon -p 100 /dev/zram0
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

# start_layers SYSTEM: zram, zswap, mtdswap, programs or system, or several of them joined by "+".
start_layers() {
	local layer

	# Small boards have no huge pages, and reading ahead gains nothing on a device without seeks.
	echo never >/sys/kernel/mm/transparent_hugepage/enabled
	echo 0 >/proc/sys/vm/page-cluster
	for layer in ${1//+/ }; do
		"start_$layer"
	done
}
