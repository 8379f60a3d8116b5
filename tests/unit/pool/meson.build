foreach name : ['interim', 'pool', 'trace']
	program = executable(
		'test_' + name,
		'test_' + name + '.c',
		name == 'trace' ? [meson.project_source_root() / 'bench/replay/playback.c'] : [],
		c_args: '-DSAMPLES="@0@"'.format(meson.current_source_dir()),
		dependencies: rig,
	)
	test('pool-' + name, program, suite: 'unit', timeout: 120)
endforeach
