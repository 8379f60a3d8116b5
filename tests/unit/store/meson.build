store_rig = declare_dependency(
	link_whole: static_library(
		'rig',
		'crowd.c',
		'invariants.c',
		'rig.c',
		'tap.c',
		dependencies: [check, store],
	),
	dependencies: [check, store],
	link_args: '-Wl,--wrap=nand_submit,--wrap=nand_complete,--wrap=nand_wait,--wrap=log_line',
	compile_args: '-DSAMPLES="@0@"'.format(meson.current_source_dir()),
)

foreach name : ['failures', 'flash', 'fresh', 'model', 'outages', 'owner', 'pool', 'trace', 'wear']
	program = executable('test_' + name, 'test_' + name + '.c', dependencies: store_rig)
	test('store-' + name, program, suite: 'unit', timeout: 120)
endforeach

test(
	'store-volume',
	executable(
		'test_volume',
		'test_volume.c',
		dependencies: store_rig,
		link_args: '-Wl,--wrap=nand_info,--wrap=nand_wear,--wrap=nand_run',
	),
	suite: 'unit',
	timeout: 120,
)
