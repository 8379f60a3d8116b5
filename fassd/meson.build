subdir('store')
subdir('settings')

# libev's macros pun types, and convert between its own flags.
libev = declare_dependency(dependencies: cc.find_library('ev'), compile_args: '-fno-strict-aliasing')
daemon_dependencies = [store, libev, dependency('jansson')]

# All but the start-up, so that tests can drive it.
daemon_parts = declare_dependency(
	link_with: static_library(
		'daemon',
		'driver.c',
		'keeper/estate.c',
		'keeper/keeper.c',
		'keeper/ledger.c',
		'kernel/descriptors.c',
		'kernel/headroom.c',
		'kernel/listener.c',
		'kernel/lockdown.c',
		'kernel/mappings.c',
		'kernel/pages.c',
		'kernel/process.c',
		'kernel/textfile.c',
		'kernel/tripwire.c',
		'kernel/uffd.c',
		'mode/programs.c',
		'pager/account.c',
		'pager/adoption.c',
		'pager/agent.c',
		'pager/backlog.c',
		'pager/client.c',
		'pager/control.c',
		'pager/errand.c',
		'pager/events.c',
		'pager/fault.c',
		'pager/histogram.c',
		'pager/intake.c',
		'pager/layout.c',
		'pager/obstacle.c',
		'pager/order.c',
		'pager/pagemap.c',
		'pager/pager.c',
		'pager/policy.c',
		'pager/ranges.c',
		'pager/reclaim.c',
		'pager/rescue.c',
		'pager/space.c',
		'pager/user.c',
		'pager/watch.c',
		'pager/window.c',
		'server/report.c',
		'server/request.c',
		'server/server.c',
		dependencies: daemon_dependencies,
	),
	dependencies: daemon_dependencies,
)

fassd = executable(
	'fassd',
	'daemon.c',
	'main.c',
	'notify.c',
	'private.c',
	'service.c',
	dependencies: [daemon_parts, settings],
	install: true,
	install_dir: get_option('sbindir'),
)
