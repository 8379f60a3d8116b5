fassctl_paths = []
foreach directory : ['bindir', 'sbindir', 'libdir']
	fassctl_paths += '-DFASS_@0@="@1@"'.format(
		directory.to_upper(),
		get_option('prefix') / get_option(directory),
	)
endforeach

fassctl = executable(
	'fassctl',
	'budget.c',
	'child.c',
	'doctor.c',
	'doctor_flash.c',
	'doctor_swap.c',
	'environment.c',
	'format.c',
	'locate.c',
	'main.c',
	'metrics.c',
	'options.c',
	'output.c',
	'private.c',
	'program.c',
	'ps.c',
	'release.c',
	'report.c',
	'request.c',
	'restart.c',
	'run.c',
	'screen.c',
	'stats.c',
	'top.c',
	'watch.c',
	'wear.c',
	# The doctor sizes a swap device by the daemon's own rule.
	'../fassd/swapdev/policy.c',
	c_args: fassctl_paths,
	dependencies: [common, nandio, flashlog, dependency('jansson')],
	install: true,
)

install_data(
	'completion.bash',
	rename: 'fassctl',
	install_dir: get_option('datadir') / 'bash-completion/completions',
)
