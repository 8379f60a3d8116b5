subdir('flashlog')
subdir('settings')

# libev's macros pun types, and convert between its own flags.
libev = declare_dependency(dependencies: cc.find_library('ev'), compile_args: '-fno-strict-aliasing')
# They are part of libc since glibc 2.34.
timers = declare_dependency(link_args: '-lrt')
daemon_dependencies = [flashlog, libev, dependency('jansson'), timers]

daemon_sources = files(
	'driver.c',
	'kernel/call_timeout.c',
	'kernel/descriptors.c',
	'kernel/headroom.c',
	'kernel/listener.c',
	'kernel/loan.c',
	'kernel/lockdown.c',
	'kernel/losses.c',
	'kernel/process.c',
	'kernel/textfile.c',
	'server/desk.c',
	'server/privacy.c',
	'server/report.c',
	'server/request.c',
	'server/server.c',
	'takeover/keeper.c',
	'takeover/link.c',
	'takeover/restart.c',
	'takeover/state.c',
	'takeover/urgency.c',
)
start_up_sources = files(
	'daemon.c',
	'inspect.c',
	'kept.c',
	'main.c',
	'notify.c',
	'service.c',
	'variant.c',
)

if have['mode_programs']
	subdir('pager/pool')
	daemon_dependencies += pool
	start_up_sources += files('private.c')
	daemon_sources += files(
		'kernel/brake.c',
		'kernel/mappings.c',
		'kernel/pages.c',
		'kernel/uffd.c',
		'mode/holdings.c',
		'mode/programs.c',
		'pager/account.c',
		'pager/adoption.c',
		'pager/agent.c',
		'pager/backlog.c',
		'pager/batch.c',
		'pager/bulk.c',
		'pager/cleanup.c',
		'pager/client.c',
		'pager/control.c',
		'pager/doubts.c',
		'pager/events.c',
		'pager/fault.c',
		'pager/hand.c',
		'pager/histogram.c',
		'pager/idle.c',
		'pager/layout.c',
		'pager/ledger.c',
		'pager/markers.c',
		'pager/method_move.c',
		'pager/method_remap.c',
		'pager/unevictable.c',
		'pager/pagein.c',
		'pager/pagemap.c',
		'pager/pageout.c',
		'pager/pager.c',
		'pager/policy.c',
		'pager/ranges.c',
		'pager/reclaim.c',
		'pager/recovery.c',
		'pager/release.c',
		'pager/rescue.c',
		'pager/space.c',
		'pager/unpaged.c',
		'pager/user.c',
		'pager/waits.c',
		'pager/watch.c',
		'pager/work.c',
	)
endif

if have['mode_system']
	daemon_dependencies += dependency('libnl-genl-3.0', include_type: 'system')
	daemon_sources += files(
		'kernel/blockdev.c',
		'mode/system.c',
		'swapdev/aging.c',
		'swapdev/census.c',
		'swapdev/contents.c',
		'swapdev/device.c',
		'swapdev/engine.c',
		'swapdev/export.c',
		'swapdev/helper.c',
		'swapdev/logger.c',
		'swapdev/map.c',
		'swapdev/netlink.c',
		'swapdev/policy.c',
		'swapdev/pressure.c',
		'swapdev/protocol.c',
		'swapdev/recall.c',
		'swapdev/reserve.c',
		'swapdev/setup.c',
		'swapdev/sizes.c',
		'swapdev/spill.c',
		'swapdev/swapdev.c',
		'swapdev/swaps.c',
		'swapdev/throttle.c',
		'swapdev/writeback.c',
		'swapdev/zram.c',
	)
endif

# In a debug or sanitized build, the pager checks its accounts after each piece of work.
has_checks = get_option('buildtype') == 'debug' or get_option('b_sanitize') != 'none'

# All but the start-up, so that tests can drive it.
daemon_parts = declare_dependency(
	link_with: static_library(
		'daemon',
		daemon_sources,
		c_args: '-DPAGER_CHECKS=@0@'.format(has_checks.to_int()),
		dependencies: daemon_dependencies,
	),
	dependencies: daemon_dependencies,
)

fassd = executable(
	'fassd',
	start_up_sources,
	dependencies: [daemon_parts, settings],
	install: true,
	install_dir: get_option('sbindir'),
)
