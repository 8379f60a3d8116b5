project(
	'fass',
	'c',
	version: '0.1.0',
	license: ['MIT', 'GPL-2.0-or-later'],
	meson_version: '>=1.0.0',
	default_options: ['c_std=gnu11', 'warning_level=2', 'buildtype=debugoptimized'],
)

cc = meson.get_compiler('c')
add_project_arguments(
	'-D_GNU_SOURCE',
	'-D_FILE_OFFSET_BITS=64',
	'-DFASS_VERSION="@0@"'.format(meson.project_version()),
	cc.get_supported_arguments('-Wconversion', '-Wshadow', '-Wmissing-prototypes'),
	language: 'c',
)

# Includes name their folder, so that the direction of each dependency shows.
root = include_directories('.')

config_dir = get_option('prefix') / get_option('sysconfdir') / 'fass'

subdir('common')
subdir('libfass')
subdir('man')
if get_option('daemon')
	liburing = dependency('liburing')
	subdir('libnandio')
	subdir('fassd')
	subdir('fassctl')
	subdir('conf')
	subdir('systemd')
	if get_option('bench') or get_option('tests')
		subdir('bench')
	endif
	if get_option('tests')
		subdir('tests')
	endif
endif
