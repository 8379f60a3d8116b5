bench_datadir = get_option('datadir') / 'fass'
bench_helperdir = get_option('libexecdir') / 'fass'

# The system tests run this one too.
hog = executable(
	'hog',
	'workloads/hog.c',
	include_directories: root,
	install: get_option('bench'),
	install_dir: bench_helperdir,
)
if not get_option('bench')
	subdir_done()
endif

bench_needs = [nandio, pool, dependency('jansson'), cc.find_library('m')]

# What needs no daemon, for the unit tests too.
bench_parts = declare_dependency(
	link_with: static_library(
		'bench',
		'baseline/log_block.c',
		'baseline/medium.c',
		'baseline/page_mapped.c',
		'baseline/swap_area.c',
		'baseline/swapper.c',
		'harness/fatal.c',
		'harness/file.c',
		'harness/memory.c',
		'harness/plot.c',
		'harness/report.c',
		'replay/content.c',
		'replay/playback.c',
		'replay/recording.c',
		'replay/replay.c',
		'replay/rig.c',
		dependencies: bench_needs,
	),
	dependencies: bench_needs,
)

fass_bench = executable(
	'fass-bench',
	'capacity.c',
	'fault.c',
	'flash.c',
	'gateway.c',
	'harness/bench.c',
	'harness/child.c',
	'harness/clock.c',
	'harness/daemon.c',
	'harness/guest.c',
	'harness/site.c',
	'kernel.c',
	'lifetime.c',
	'main.c',
	'paper.c',
	'profile.c',
	'speed.c',
	'speed/cases.c',
	'speed/floor.c',
	'speed/rounds.c',
	'speed/usage.c',
	'takeover.c',
	c_args: [
		'-DBINDIR="@0@"'.format(get_option('bindir')),
		'-DSBINDIR="@0@"'.format(get_option('sbindir')),
		'-DLIBDIR="@0@"'.format(get_option('libdir')),
		'-DHELPERDIR="@0@"'.format(bench_helperdir),
		'-DDATADIR="@0@"'.format(bench_datadir),
	],
	dependencies: [bench_parts, settings],
	install: true,
)

probe = executable(
	'probe',
	'workloads/probe.c',
	include_directories: root,
	dependencies: dependency('threads'),
	install: true,
	install_dir: bench_helperdir,
)

executable(
	'hoard',
	'workloads/hoard.c',
	include_directories: root,
	install: true,
	install_dir: bench_helperdir,
)

executable(
	'interrupter',
	'workloads/interrupter.c',
	'../fassd/base/vault.c',
	include_directories: root,
	install: true,
	install_dir: bench_helperdir,
)

fs = import('fs')
bench_files = []
subdir('workloads')
subdir('guest')
