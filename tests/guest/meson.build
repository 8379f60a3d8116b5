# The time limit covers a first run's kernel download. vmrun has a tighter one for the guest itself.
# Each test has its cases, or none for all.
foreach name, cases : {
	'faults': [],
	'paging': [],
	'partitions': [],
	'low-memory': [],
	'cgroup': [],
	'old-kernel': [],
}
	test(
		'guest-' + name,
		find_program(meson.current_source_dir() / name),
		args: [meson.project_build_root(), cases],
		suite: 'guest',
		is_parallel: false,
		timeout: 900,
	)
endforeach
