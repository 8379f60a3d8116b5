# The compiler must not reason away the allocations and accesses that are under test.
scenario_core = declare_dependency(
	link_with: static_library('scenario', 'region.c', 'scenario.c', include_directories: root),
	include_directories: root,
	compile_args: '-fno-builtin',
)

executable(
	'fass-scenario',
	'adoption.c',
	'advice.c',
	'allocation.c',
	'broadcast.c',
	'calls.c',
	'crowd.c',
	'driven.c',
	'heaps.c',
	'kernel.c',
	'limits.c',
	'locks.c',
	'mappings.c',
	'pressure.c',
	'processes.c',
	'protection.c',
	'races.c',
	'refusals.c',
	'sandbox.c',
	'seccomp.c',
	'threads.c',
	dependencies: [scenario_core, dependency('liburing'), dependency('threads')],
)
executable('fass-scenario-own-allocator', 'own_allocator.c', dependencies: scenario_core)
executable(
	'fass-scenario-shared',
	'explicit.c',
	dependencies: scenario_core,
	link_with: libfass_shared,
)
executable(
	'fass-scenario-static',
	'explicit.c',
	dependencies: scenario_core,
	link_with: libfass_static,
	# A sanitizer's runtime cannot be linked statically.
	link_args: get_option('b_sanitize') == 'none' ? ['-static'] : [],
)
