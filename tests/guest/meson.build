# The time limit covers a first run's kernel download. vmrun has a tighter one for the guest itself.
# Each test has its cases, or none for all.
foreach name, cases : {
	'faults': [],
	'paging': [],
	'partitions': [],
	'low-memory': [],
	'cgroup': [],
	'old-kernel': [],
	'ubi-volumes': [],
	'ubi': [
		'system_mode',
		'system_mode_with_failing_blocks',
		'system_mode_with_dead_pages',
		'programs_mode_with_failing_blocks',
		'spare_blocks_run_low',
		'memory_runs_out',
	],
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

# mode = system. docs/contributing.md has the commands for every case on either kernel, and for more rounds.
foreach name, run : {
	'system-zram': ['system-zram', [], []],
	'system-zram-circles': [
		'system-circles',
		['beside_a_busy_file_system', 'with_a_real_time_program'],
		['FASS_TEST_ZRAM=on', 'FASS_TEST_LAYOUT=volume', 'FASS_TEST_KERNEL=6.1', 'VMRUN_TIMEOUT=850'],
	],
	'system-zram-mix': ['system-mix', [], ['FASS_TEST_ZRAM=on', 'FASS_TEST_SEED=25']],
	'system-zram-shutdown': ['system-shutdown', ['under_systemd'], ['FASS_TEST_ZRAM=on']],
	'system': ['system', [], []],
	'system-circles': [
		'system-circles',
		['with_many_readers', 'with_a_real_time_program', 'beside_a_real_time_program_that_spins'],
		['FASS_TEST_LAYOUT=volume'],
	],
	'system-circles-6.1': [
		'system-circles',
		['while_the_driver_waits_for_memory', 'without_real_time_priority'],
		['FASS_TEST_KERNEL=6.1'],
	],
	'system-full': [
		'system-full',
		['plain', 'with_blocks_going_bad', 'with_the_log_in_swap', 'a_spent_allowance_kills_nobody'],
		['FASS_TEST_ROUNDS=1'],
	],
	'system-full-6.1': [
		'system-full',
		['a_little_more_than_ram_is_no_reason_to_kill', 'with_zswap', 'with_a_chip_that_dies', 'with_the_allowance_spent'],
		['FASS_TEST_ROUNDS=1', 'FASS_TEST_KERNEL=6.1'],
	],
	'system-mix': ['system-mix', [], ['FASS_TEST_SEED=23']],
	'system-pauses': ['system-pauses', [], []],
	'system-takeover': ['system-takeover', [], ['FASS_TEST_LAYOUT=volume', 'FASS_TEST_KERNEL=6.1', 'FASS_TEST_SEED=26']],
	'system-zram-takeover': ['system-takeover', ['kills_lose_nothing'], ['FASS_TEST_ZRAM=on', 'FASS_TEST_SEED=26']],
	'system-service': ['system-service', [], ['FASS_TEST_KERNEL=6.1']],
	'system-shutdown-busybox': ['system-shutdown', ['under_busybox'], ['FASS_TEST_KERNEL=6.1']],
	'system-shutdown-systemd': ['system-shutdown', ['under_systemd'], []],
}
	test(
		'guest-' + name,
		find_program(meson.current_source_dir() / run[0]),
		args: [meson.project_build_root(), run[1]],
		env: run[2],
		suite: 'guest',
		is_parallel: false,
		timeout: 900,
	)
endforeach

shared_library('ageless', 'ageless.c', override_options: 'b_sanitize=none')

# Static, like many programs that only mode = system can reach.
foreach name : ['filler', 'killer', 'pauser', 'steady']
	executable(
		name,
		name + '.c',
		dependencies: dependency('threads'),
		include_directories: include_directories('../..'),
		link_args: get_option('b_sanitize') == 'none' ? ['-static'] : [],
	)
endforeach
