# shellcheck shell=bash
# For guest tests that run real systemd. Source it after guest.sh.

# None of the host's services is to start.
disable_all_units() {
	rm -rf {/etc,/lib}/systemd/system/*.wants /lib/systemd/system-generators /usr/sbin/policy-rc.d
}

# boot_systemd TARGET: the guest has its first process already, so systemd gets namespaces in which
# it is the first. $unshare ends when it does.
boot_systemd() {
	echo 0123456789abcdef0123456789abcdef >/etc/machine-id
	mount -t tmpfs run /run
	mkdir /sys/fs/cgroup/system
	echo '+memory +pids' >/sys/fs/cgroup/cgroup.subtree_control
	(
		echo "$BASHPID" >/sys/fs/cgroup/system/cgroup.procs
		# shellcheck disable=SC2016 # The inner shell expands it.
		exec unshare --pid --cgroup --fork --mount-proc sh -c 'umount /sys/fs/cgroup &&
			mount -t cgroup2 cgroup /sys/fs/cgroup && mount --make-rshared / &&
			exec /lib/systemd/systemd --system --unit="$0"' "$1"
	) &
	unshare=$!
	wait_until "systemd to start" test -S /run/systemd/private
	read -r init <"/proc/$unshare/task/$unshare/children" || true
	systemctl start systemd-journald
	trap '(($? == 0)) || inside journalctl --no-pager -n 40 >&2' EXIT
}

inside() {
	nsenter --target "$init" --pid --mount --cgroup "$@"
}

systemctl() {
	inside systemctl "$@"
}

# shown UNIT PROPERTY
shown() {
	systemctl show --value -p "$2" "$1"
}

# shows UNIT PROPERTY OPERATOR VALUE
shows() {
	test "$(shown "$1" "$2")" "$3" "$4"
}
