foreach name, helpers : {'map': ['peer.c'], 'export': ['peer.c'], 'policy': [], 'aging': []}
	program = executable(
		'test_' + name,
		['test_' + name + '.c', helpers],
		dependencies: [check, daemon_parts],
	)
	test('swapdev-' + name, program, suite: 'unit', timeout: 120)
endforeach
