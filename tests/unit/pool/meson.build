foreach name : ['interim', 'pool', 'trace']
	program = executable(
		'test_' + name,
		'test_' + name + '.c',
		c_args: '-DSAMPLES="@0@"'.format(meson.current_source_dir()),
		dependencies: rig,
	)
	test('pool-' + name, program, suite: 'unit', timeout: 120)
endforeach
