# Tests that run the built programs.
jansson = dependency('jansson')
harness = declare_dependency(
	link_with: static_library(
		'harness',
		'harness/daemon.c',
		'harness/harness.c',
		'harness/impostor.c',
		'harness/process.c',
		'harness/workload.c',
		c_args: [
			'-DBUILD_DIR="@0@"'.format(meson.project_build_root()),
			'-DSOURCE_DIR="@0@"'.format(meson.project_source_root()),
		],
		dependencies: [check, jansson],
	),
	dependencies: [check, jansson],
)

subdir('scenario')

wraps = []
foreach name : [
	'accept4',
	'close',
	'daemon_open',
	'daemon_run',
	'ioctl',
	'pressure_alarm_open',
	'shelf_close',
	'uffd_read',
	'usleep',
	'vault_open',
	'wire_send',
]
	wraps += '-Wl,--wrap=' + name
endforeach
executable(
	'fassd-mortal',
	'mortal.c',
	objects: fassd.extract_all_objects(recursive: false),
	dependencies: [daemon_parts, settings],
	link_args: wraps,
)

# Cases that are tagged `slow` run with the real programs, outside the plain test run.
without_slow = environment()
without_slow.append('CK_EXCLUDE_TAGS', 'slow', separator: ' ')
without_racy = environment()
without_racy.append('CK_EXCLUDE_TAGS', 'racy', separator: ' ')
only_slow = {'CK_INCLUDE_TAGS': 'slow'}

foreach name, runs : {
	'scenarios': [
		['scenarios', 'system', without_racy],
		['races', 'system', {'CK_INCLUDE_TAGS': 'racy'}],
	],
	'workloads': [['workloads', 'system', without_slow], ['chips', 'programs', only_slow]],
	'flash': [['flash', 'system', without_slow], ['failing-chip', 'programs', only_slow]],
	'stopping': [['stopping', 'system', {}]],
	'takeover': [['takeover', 'system', {}]],
	'stalled': [['stalled', 'system', {}]],
	'clients': [['clients', 'system', {}]],
	'idle': [['idle', 'system', {}]],
	'control': [['control', 'system', {}]],
	'untrusted': [['untrusted', 'system', {}]],
}
	program = executable('test_' + name, 'test_@0@.c'.format(name), dependencies: harness)
	foreach run : runs
		test(run[0], program, suite: run[1], env: run[2], timeout: 900)
	endforeach
endforeach

test(
	'sshd-login',
	files('sshd-login'),
	args: meson.project_build_root(),
	suite: 'programs',
	timeout: 300,
)
test(
	'real-programs',
	files('../../scripts/programs'),
	args: '--quick',
	env: {'FASS_BUILD': meson.project_build_root()},
	suite: 'programs',
	timeout: 900,
)
