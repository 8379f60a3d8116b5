# shellcheck shell=bash
# For guest tests that run real systemd. Source it after guest.sh.
# shellcheck disable=SC2154 # That sets $build and $source_dir.

units=/etc/systemd/system

# installed FILE: one of systemd/, as if the programs were in /opt.
installed() {
	sed -E 's|@s?bindir@|/opt|g' "$source_dir/systemd/$1.in"
}

# install_in_opt DEVICE: the programs, the units and settings for mode = system. Sets $config.
# systemd gets a /run of its own, which hides the scratch directory's path.
install_in_opt() {
	config=$(fassd --help | grep -o '/[^ ]*/fassd.conf$')
	cp "$build/fassd/fassd" "$build/fassctl/fassctl" "$filler" /opt
	filler=/opt/filler
	installed fassd.service >"$units/fassd.service"
	installed fassd-drivers.service >"$units/fassd-drivers.service"
	cp "$source_dir/systemd/fassd-shutdown.service" "$units"
	mkdir -p "${config%/*}"
	printf 'device = %s\nmode = system\nzram = %s\nidle-after = 1s\n' "$1" "$zram" >"$config"
	export FASS_SOCKET=/run/fass/fassd.sock
}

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
