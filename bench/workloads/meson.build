# Copied, so that fass-bench finds them beside itself in the build tree too.
foreach workload : [
	'browser.py',
	'containers.cc',
	'jukebox.py',
	'readings.sql',
	'syntax_trees.py',
	'word_index.pl',
]
	bench_files += fs.copyfile(workload, install: true, install_dir: bench_datadir / 'workloads')
endforeach
subdir('gateway')
