foreach name, helpers : {
	'aging': [],
	'export': ['peer.c'],
	'map': ['peer.c'],
	'policy': [],
	'replies': ['peer.c', 'mortal.c'],
	'takeover': ['peer.c', 'mortal.c'],
}
	program = executable(
		'test_' + name,
		['test_' + name + '.c', helpers],
		c_args: '-DSAMPLES="@0@"'.format(meson.current_source_dir()),
		dependencies: [check, daemon_parts],
		link_args: 'mortal.c' in helpers ? ['-Wl,--wrap=nand_submit,--wrap=randombytes_buf'] : [],
	)
	test('swapdev-' + name, program, suite: 'unit', timeout: 300)
endforeach
