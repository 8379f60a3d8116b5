# The log is driven through the pool, which at a limit of 0 passes each page straight on.
rig = declare_dependency(
	link_whole: static_library('rig', 'crowd.c', 'invariants.c', 'rig.c', 'tap.c', dependencies: [check, pool]),
	dependencies: [check, pool],
	link_args: '-Wl,--wrap=nand_submit,--wrap=nand_complete,--wrap=nand_wait,--wrap=log_line',
)

foreach name : ['failures', 'flash', 'model', 'outages', 'owner', 'volume', 'wear']
	program = executable(
		'test_' + name,
		'test_' + name + '.c',
		c_args: '-DSAMPLES="@0@"'.format(meson.current_source_dir()),
		dependencies: rig,
		link_args: name == 'volume' ? ['-Wl,--wrap=nand_info,--wrap=nand_wear,--wrap=nand_run'] : [],
	)
	test('flashlog-' + name, program, suite: 'unit', timeout: 120)
endforeach
