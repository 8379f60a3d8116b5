foreach part : [
	'ballast.go',
	'client.go',
	'data.go',
	'dnsmasq.conf',
	'history.go',
	'inventory.py',
	'mosquitto.conf',
	'nginx.conf',
	'requests.go',
]
	bench_files += fs.copyfile(part, install: true, install_dir: bench_datadir / 'workloads/gateway')
endforeach
