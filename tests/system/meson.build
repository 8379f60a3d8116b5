# Black-box tests: they run the built programs, and know nothing of their insides.
jansson = dependency('jansson')
harness = declare_dependency(
	link_with: static_library(
		'harness',
		'harness/daemon.c',
		'harness/harness.c',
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

test_workloads = executable('test_workloads', 'test_workloads.c', dependencies: harness)
