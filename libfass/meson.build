libfass_core = files(
	'agent.c',
	'anchor.c',
	'client.c',
	'fass.c',
	'fdpass.c',
	'guard.c',
	'link.c',
	'lock.c',
	'method_move.c',
	'method_remap.c',
	'notice.c',
	'session.c',
	'staging.c',
	'tree.c',
	# Built in, so that the static library stands alone.
	'../common/budget.c',
	'../common/error.c',
	'../common/unevictable.c',
	'../common/sys.c',
	'../common/units.c',
	'../common/wire.c',
)

# The agent cannot run the dynamic linker, so every symbol is bound at load time.
libfass_options = {
	'include_directories': root,
	'dependencies': dependency('threads'),
	'gnu_symbol_visibility': 'hidden',
	'install': true,
}
libfass_link_args = ['-Wl,-z,now', '-Wl,-z,nodelete']

# An archive knows no hidden names. As one object, all but those of fass.h can be made local.
libfass_parts = static_library(
	'parts',
	libfass_core,
	'host.c',
	c_args: '-fno-lto', # objcopy needs machine code
	kwargs: libfass_options + {'install': false},
)
libfass_joined = custom_target(
	input: libfass_parts.extract_all_objects(recursive: false),
	output: 'joined.o',
	command: [
		cc.cmd_array(),
		get_option('c_args'),
		'-fno-sanitize=all', # or clang links its runtime in
		# i386 has helpers in section groups, which the final link would drop for its own.
		['-r', '-nostdlib', '-Wl,--force-group-allocation', '-o', '@OUTPUT@', '@INPUT@'],
	],
)
objcopy = run_command(cc.cmd_array(), '-print-prog-name=objcopy', check: true).stdout().strip()
libfass_static = static_library(
	'fass',
	custom_target(
		input: libfass_joined,
		output: 'libfass.o',
		command: [objcopy, '--localize-hidden', '@INPUT@', '@OUTPUT@'],
	),
	kwargs: libfass_options,
)
libfass_shared = shared_library(
	'fass',
	libfass_core,
	'host.c',
	version: '1.0.0',
	link_args: libfass_link_args + [
		'-Wl,--version-script=' + meson.current_source_dir() / 'libfass.map',
	],
	link_depends: 'libfass.map',
	kwargs: libfass_options,
)
install_headers('fass.h')
import('pkgconfig').generate(
	libfass_shared,
	name: 'fass',
	description: 'Have regions of memory paged to raw NAND by fassd',
)

executable('example', 'example.c', link_with: libfass_shared)

# The preload reads the block headers of glibc's allocator, and needs threads to be part of libc.
if cc.compiles(
	'#include <features.h>\n_Static_assert(__GLIBC__ > 2 || __GLIBC_MINOR__ >= 34, "");',
	name: 'glibc 2.34 or later, for the preload',
)
	# By its version, the preload finds libc's syscall() past other libraries that wrap it.
	syscall_version = []
	foreach version : ['2.0', '2.2', '2.2.5', '2.3', '2.4', '2.16', '2.17', '2.27', '2.33', '2.36']
		if syscall_version.length() == 0 and cc.links(
			'long call(long, ...); __asm__(".symver call, syscall@GLIBC_' + version + '");'
			+ 'int main(void) { return (int)call(0); }',
		)
			syscall_version = ['-DSYSCALL_VERSION="GLIBC_@0@"'.format(version)]
		endif
	endforeach

	preload = shared_library(
		'fass-preload',
		libfass_core,
		'preload/bare.c',
		'preload/capabilities.c',
		'preload/exit.c',
		'preload/filter.c',
		'preload/forks.c',
		'preload/growth.c',
		'preload/heap.c',
		'preload/host.c',
		'preload/identity.c',
		'preload/inherited.c',
		'preload/keep.c',
		'preload/listing.c',
		'preload/poller.c',
		'preload/mapping.c',
		'preload/namespaces.c',
		'preload/next.c',
		'preload/remap.c',
		'preload/sandbox.c',
		'preload/slack.c',
		'preload/start.c',
		'preload/syscall.c',
		'preload/threads.c',
		'preload/tls.c',
		'preload/uring.c',
		'preload/userfault.c',
		c_args: syscall_version,
		implicit_include_directories: false, # or our link.h would hide libc's
		# Two segments, as on ARM, in place of four: every process pays for mapping each.
		link_args: libfass_link_args + ['-Wl,-z,noseparate-code'],
		kwargs: libfass_options,
	)
endif
