foreach script : [
	'capacity-case',
	'gateway-case',
	'gateway-image',
	'layers.sh',
	'swap-case',
	'takeover-case',
	'../../tests/vm/init',
	'../../tests/vm/nandcount',
	'../../tests/vm/vmrun',
]
	bench_files += fs.copyfile(script, install: true, install_dir: bench_datadir / 'guest')
endforeach
