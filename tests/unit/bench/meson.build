foreach name : ['baselines', 'replay', 'report']
	test(
		'bench-' + name,
		executable(
			'test_' + name,
			['test_@0@.c'.format(name), 'recordings.c'],
			dependencies: [check, bench_parts],
		),
		suite: 'unit',
		timeout: 120,
	)
endforeach

test(
	'bench-smoke',
	find_program('smoke'),
	args: fass_bench,
	depends: [fassd, fassctl, preload, hog, probe, bench_files],
	suite: 'cli',
	timeout: 120,
)

test(
	'bench-victims',
	find_program('python3'),
	args: ['-B', '-m', 'doctest', files('../../../bench/victims.py')],
	suite: 'cli',
	timeout: 30,
)
