settings = declare_dependency(
	link_with: static_library(
		'settings',
		'arguments.c',
		'file.c',
		'keys.c',
		'settings.c',
		c_args: '-DFASS_CONFIG="@0@"'.format(config_dir / 'fassd.conf'),
		dependencies: [common, nandio, dependency('inih')],
	),
	dependencies: [common, nandio],
)
