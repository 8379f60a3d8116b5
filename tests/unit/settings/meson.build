test(
	'settings',
	executable(
		'test_settings',
		'test_settings.c',
		c_args: '-DSAMPLE="@0@"'.format(meson.current_source_dir() / 'version1.conf'),
		dependencies: [check, settings],
	),
	suite: 'unit',
	timeout: 30,
)
