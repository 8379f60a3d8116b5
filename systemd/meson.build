service_paths = {
	'bindir': get_option('prefix') / get_option('bindir'),
	'sbindir': get_option('prefix') / get_option('sbindir'),
	'libdir': get_option('prefix') / get_option('libdir'),
}

if get_option('systemd')
	foreach unit : ['fassd', 'fassd-drivers']
		configure_file(
			input: unit + '.service.in',
			output: '@BASENAME@',
			configuration: service_paths,
			install_dir: 'lib/systemd/system',
		)
	endforeach
	configure_file(
		input: 'use-fass.conf.in',
		output: '@BASENAME@',
		configuration: service_paths,
		install_dir: get_option('datadir') / 'fass',
	)
	install_data('fassd-shutdown.service', install_dir: 'lib/systemd/system')
	install_data('fass.sysusers', rename: 'fass.conf', install_dir: 'lib/sysusers.d')
endif

# Always made, so that it can be tested.
configure_file(
	input: 'S15fassd.in',
	output: '@BASENAME@',
	configuration: service_paths,
	install: get_option('init_script'),
	install_dir: get_option('sysconfdir') / 'init.d',
	install_mode: 'rwxr-xr-x',
)
