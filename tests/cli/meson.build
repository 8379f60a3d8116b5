cli_shell = static_library('shell', 'shell.c', dependencies: harness)

# A program that the preload cannot reach.
executable('static', 'empty.c', link_args: get_option('b_sanitize') == 'none' ? ['-static'] : [])

trap = shared_module('trap', 'trap.c', override_options: ['b_sanitize=none'])

foreach name : ['run', 'commands', 'boot', 'companions', 'watching', 'privacy']
	test(
		'fassctl ' + name,
		executable(
			'test_' + name,
			'test_@0@.c'.format(name),
			c_args: [
				# An expectation leaves out what it expects to be empty.
				'-Wno-missing-field-initializers',
				'-DSTATIC="@0@"'.format(meson.current_build_dir() / 'static'),
				'-DTRAP="@0@"'.format(trap.full_path()),
				'-DSOURCE_DIR="@0@"'.format(meson.project_source_root()),
			],
			link_with: cli_shell,
			dependencies: harness,
		),
		suite: 'cli',
		timeout: 120,
	)
endforeach
