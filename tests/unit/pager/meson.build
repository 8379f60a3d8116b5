foreach name : ['backlog', 'headroom', 'histogram', 'maps', 'policy']
	program = executable('test_' + name, 'test_' + name + '.c', dependencies: [check, daemon_parts])
	test('pager-' + name, program, suite: 'unit', timeout: 60)
endforeach
