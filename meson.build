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
	cc.get_supported_arguments('-Wshadow', '-Wmissing-prototypes'),
	# On 32-bit ARM, gcc remarks on each struct that it passes otherwise than gcc 8 did.
	cc.get_supported_arguments('-Wno-psabi'),
	language: 'c',
)
# musl raises this warning by itself: its CMSG_NXTHDR() mixes signs, and its ioctl() takes an int.
if cc.has_header_symbol('features.h', '__GLIBC__')
	add_project_arguments('-Wconversion', language: 'c')
endif

# Includes name their folder, so that the direction of each dependency shows.
root = include_directories('.')

config_dir = get_option('prefix') / get_option('sysconfdir') / 'fass'

# The libraries that a small build can do without. Only the daemon needs them.
unused = dependency('', required: false)
liburing = get_option('daemon') ? dependency('liburing', required: get_option('io_uring')) : unused
libzstd = get_option('daemon') ? dependency('libzstd', required: get_option('zstd')) : unused
liblz4 = get_option('daemon') ? dependency('liblz4', version: '>=1.9', required: get_option('lz4')) : unused

# The code sees each of these as a macro that is 1 or 0, such as HAVE_IO_URING.
have = {
	'mode_programs': get_option('mode_programs').allowed(),
	'mode_system': get_option('mode_system').allowed(),
	'io_uring': liburing.found(),
	'zstd': libzstd.found(),
	'lz4': liblz4.found(),
}
has_every_feature = true
foreach name, is_built : have
	add_project_arguments('-DHAVE_@0@=@1@'.format(name.to_upper(), is_built.to_int()), language: 'c')
	has_every_feature = has_every_feature and is_built
endforeach
if not have['mode_programs'] and not (have['mode_system'] and get_option('daemon'))
	error('nothing is left to build; enable mode_programs, or both mode_system and daemon')
endif

subdir('common')
if have['mode_programs']
	subdir('libfass')
endif
subdir('man')
if get_option('daemon')
	summary(have, section: 'Features', bool_yn: true)
	subdir('libnandio')
	subdir('fassd')
	subdir('fassctl')
	subdir('conf')
	subdir('systemd')
	if has_every_feature and (get_option('bench') or get_option('tests'))
		subdir('bench')
		if get_option('tests')
			subdir('tests')
		endif
	elif get_option('bench') or get_option('tests')
		warning('fass-bench and the tests need every feature, so they are left out too')
	endif
endif
