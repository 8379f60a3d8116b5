# A target NAME is fuzz_NAME.c, with NAME.dict if its input has words. scripts/fuzz runs them longer.
fuzz_targets = {
	'device': [nandio],
	'header': [flashlog],
	'nbd': [daemon_parts],
	'units': [common],
	'wire': [daemon_parts],
}

fuzz = get_option('fuzz').require(
	get_option('b_sanitize') != 'none' and cc.has_argument('-fsanitize=fuzzer-no-link'),
	error_message: 'fuzzing needs clang and -Db_sanitize=address,undefined',
)

foreach name, needs : fuzz_targets
	# Compiled in every build, so that no target falls behind the code that it calls.
	target = static_library('fuzz_' + name, 'fuzz_' + name + '.c', dependencies: needs)
	if not fuzz.allowed()
		continue
	endif
	program = executable(
		'fuzz_' + name,
		link_whole: target,
		dependencies: needs,
		link_args: '-fsanitize=fuzzer',
	)
	# By default, inputs grow so slowly that a slow target never gets one whole step.
	arguments = ['-max_total_time=8', '-timeout=10', '-len_control=0']
	if import('fs').exists(name + '.dict')
		arguments += '-dict=' + (meson.current_source_dir() / name + '.dict')
	endif
	test('fuzz-' + name, program, args: arguments, suite: 'fuzz', timeout: 60)
endforeach
