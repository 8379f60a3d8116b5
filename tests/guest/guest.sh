# shellcheck shell=bash
# For tests that run in the guest. A test is a script that takes the build directory:
#
#   source "$(dirname "$0")/guest.sh"
#   enter_guest 6.12 "$@"
#   run_cases first_case second_case
#
# What follows enter_guest runs in the guest, in a scratch directory, with $build and $source_dir
# set and the built programs on the PATH. Further arguments choose among the cases.
set -euo pipefail
source_dir=$(realpath "$(dirname "${BASH_SOURCE[0]}")/../..")

# nandsim's parameters for 32 MiB with 512 B pages, and 128 MiB with 2 KiB pages.
export SMALL_CHIP=id_bytes=0x20,0x75
export LARGE_CHIP=id_bytes=0x20,0xf1,0x00,0x15

fail() {
	echo "FAILED: $*" >&2
	[[ ! -s fassd.log ]] || tail -20 fassd.log >&2
	exit 1
}

skip() {
	echo "skipped: $*" >&2
	exit 77
}

# enter_guest SERIES BUILD [CASE]...: runs the calling script again in a guest. Honours VMRUN_*,
# and passes FASS_TEST_* on.
enter_guest() {
	local series=$1 command name

	[[ -d ${2:-} ]] || fail "usage: $0 BUILD [CASE]..."
	build=$(realpath "$2")
	chosen_cases=("${@:3}")
	if [[ -z ${FASS_IN_GUEST:-} ]]; then
		[[ $(uname -m) = x86_64 ]] || skip "the guest runs the host's programs, on x86-64 only"
		command -v qemu-system-x86_64 >/dev/null || skip "qemu-system-x86 is not installed"
		printf -v command '%q ' "$(realpath "$0")" "$build" "${chosen_cases[@]}"
		for name in "${!FASS_TEST_@}"; do
			printf -v command '%s=%q %s' "$name" "${!name}" "$command"
		done
		exec "$source_dir/tests/vm/vmrun" "$series" "FASS_IN_GUEST=1 $command"
	fi
	PATH=$build/fassd:$build/fassctl:$source_dir/tests/vm:$PATH
	mkdir -p /run/guest
	mount -t tmpfs scratch /run/guest
	cd /run/guest
	export FASS_SOCKET=$PWD/fassd.sock
}

# run_cases FUNCTION...: stops at the first that fails.
run_cases() {
	local name began

	((${#chosen_cases[@]} == 0)) || set -- "${chosen_cases[@]}"
	for name in "$@"; do
		began=$SECONDS
		"$name"
		echo "ok: $name ($((SECONDS - began)) s)"
	done
}

# expect WHAT LEFT OPERATOR RIGHT: compares as test(1) does.
expect() {
	test "$2" "$3" "$4" || fail "$1: expected '$2' $3 '$4'"
}

# expect_refusal PATTERN COMMAND...: it must exit with 1, saying something that matches the glob.
expect_refusal() {
	local pattern=$1 said status=0

	shift
	said=$(timeout 60 "$@" 2>&1) || status=$?
	[[ $status = 1 && $said = *$pattern* ]] ||
		fail "$*: expected exit 1 and '$pattern', got $status and '$said'"
}

# wait_until WHAT COMMAND...: gives it a minute to succeed.
wait_until() {
	local what=$1 deadline=$((SECONDS + 60))

	shift
	until "$@"; do
		((SECONDS < deadline)) || fail "timed out waiting for $what"
		sleep 0.1
	done
}

# new_chip PARAMETER...: replaces /dev/mtd0 with a blank nandsim.
new_chip() {
	[[ ! -d /sys/module/nandsim ]] || rmmod nandsim
	modprobe nandsim "$@"
}

daemon_is_ready() {
	kill -0 "$daemon" 2>/dev/null || fail "fassd ended while it was starting"
	[[ -S $FASS_SOCKET ]] && fassctl stats --json >/dev/null 2>&1
}

# start_daemon ARGUMENT...: fassd on $FASS_SOCKET, logging to fassd.log. Its pid is $daemon.
start_daemon() {
	fassd --config /dev/null --socket "$FASS_SOCKET" "$@" 2>fassd.log &
	daemon=$!
	wait_until "fassd to start" daemon_is_ready
}

has_taken_over() {
	(($(figure takeovers) == $1))
}

stop_daemon() {
	kill -TERM "$daemon"
	wait "$daemon" || fail "fassd exited with $?"
}

# number KEY TEXT: the first number under KEY in JSON or in nandcount's output. jq is slow here.
number() {
	[[ $2 =~ (^|[\"[:space:]])$1(\":)?\ *([0-9.]+) ]] || fail "no number for $1 in: $2"
	echo "${BASH_REMATCH[3]}"
}

# figure KEY: one of the daemon's figures.
figure() {
	number "$1" "$(fassctl stats --json)"
}
