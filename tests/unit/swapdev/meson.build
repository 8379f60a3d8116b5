foreach name, helpers : {'map': ['peer.c'], 'export': ['peer.c'], 'takeover': ['peer.c'], 'policy': [], 'aging': []}
	program = executable(
		'test_' + name,
		['test_' + name + '.c', helpers],
		c_args: '-DSAMPLES="@0@"'.format(meson.current_source_dir()),
		dependencies: [check, daemon_parts],
		link_args: name == 'takeover' ? ['-Wl,--wrap=nand_submit,--wrap=randombytes_buf'] : [],
	)
	test('swapdev-' + name, program, suite: 'unit', timeout: 300)
endforeach
