foreach name : ['log', 'units']
	program = executable('test_' + name, 'test_' + name + '.c', dependencies: check)
	test('common-' + name, program, suite: 'unit', timeout: 60)
endforeach
