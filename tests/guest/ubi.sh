# shellcheck shell=bash
# For guest tests of UBI volumes. The usual chip has 128 blocks: 32 for UBIFS, mounted on files/,
# and 64 for the volume "swap". Sourcing this enters the guest.
# shellcheck source=tests/guest/swap.sh
source "$(dirname "${BASH_SOURCE[0]}")/swap.sh" "$@"

chip_order=7
swap_blocks=64
evict=move
[[ $(uname -r) != 6.1.* ]] || evict=remap
modprobe -a ubi ubifs
mkdir files copies /sys/fs/cgroup/hog
echo 2M >/sys/fs/cgroup/hog/memory.max
cp "$build/bench/hog" chip/

# refused PATTERN [DEVICE]
refused() {
	expect_refusal "$1" fassd --config /dev/null --socket refused.sock --set evict=$evict \
		--device "${2:-ubi:swap}"
}

ubi_figure() {
	echo "$(</sys/class/ubi/ubi0/"$1")"
}

attach() {
	ubiattach -m 0 >/dev/null
}

detach() {
	! mountpoint -q files || umount files
	[[ ! -d /sys/class/ubi/ubi0 ]] || ubidetach -d 0
}

# new_ubi [NANDSIM PARAMETER]...: a UBI device without volumes.
new_ubi() {
	detach
	blank_chip "$@"
	attach
}

# new_volume NAME BLOCKS [ARGUMENT]...
new_volume() {
	ubimkvol /dev/ubi0 -N "$1" -S "${@:2}" >/dev/null
}

mount_files() {
	mount -t ubifs ubi0:files files
}

# new_board [NANDSIM PARAMETER]...
new_board() {
	new_ubi "$@"
	new_volume files "${file_blocks:-32}"
	new_volume swap "$swap_blocks"
	rm -f copies/*
	mount_files
}

# start_in MODE DEVICE [ARGUMENT]...
start_in() {
	mode=$1
	if [[ $mode = programs ]]; then
		start_daemon --budget 2M --set evict=$evict --device "${@:2}"
	else
		start_daemon "${system_mode[@]}" --device "${@:2}"
	fi
}

# become_hog TOUCHES: 4 MiB of noise in 2 MiB of RAM. It checks each page that it touches.
become_hog() {
	[[ $mode = system ]] || exec fassctl run -- chip/hog 4 "$1"
	echo "$BASHPID" >/sys/fs/cgroup/hog/cgroup.procs
	exec chip/hog 4 "$1"
}

hog_is_right() {
	expect "hog's output" "$(become_hog "$1")" = "hog: 0 corrupt pages"
}

# Replaces one of four files, and reads it back from the chip.
write_a_file() {
	local name=$((RANDOM % 4))

	head -c "${file_bytes:-48K}" /dev/urandom >copies/$name
	dd if=copies/$name of=files/$name bs=64K conv=fsync,notrunc oflag=nocache status=none
	dd if=files/$name iflag=nocache count=0 status=none
	cmp copies/$name files/$name
}

start_writer() {
	rm -f writer.stop
	(
		for ((round = 1; round <= ${most_files:-1000000}; round++)); do
			write_a_file
			echo "$round" >writer.rounds
			[[ ! -e writer.stop ]] || break
			sleep "${writer_pause_s:-0.5}"
		done
	) &
	writer=$!
}

files_are_writable() {
	expect "UBI's read-only flag" "$(ubi_figure ro_mode)" = 0
	write_a_file || fail "UBIFS cannot be written"
}

stop_writer() {
	touch writer.stop
	wait "$writer" || fail "a file on UBIFS was wrong, or could not be written"
	files_are_writable
}

files_are_intact() {
	umount files
	mount_files
	diff -r copies files || fail "the files on UBIFS have changed"
}
