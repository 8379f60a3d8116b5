# The time limit covers a first run's kernel download. vmrun has a tighter one for the guest itself.
foreach name : ['faults', 'paging', 'partitions']
	test(
		'guest-' + name,
		find_program(meson.current_source_dir() / name),
		args: meson.project_build_root(),
		suite: 'guest',
		is_parallel: false,
		timeout: 900,
	)
endforeach
