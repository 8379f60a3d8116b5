foreach name : ['backlog', 'headroom', 'histogram', 'maps', 'policy', 'waits']
	program = executable('test_' + name, 'test_' + name + '.c', dependencies: [check, daemon_parts])
	test('pager-' + name, program, suite: 'unit', timeout: 60)
endforeach

program = executable('test_anchor', 'test_anchor.c', '../../../libfass/anchor.c', dependencies: check)
test('anchor', program, suite: 'unit', timeout: 60)
