scdoc = find_program('scdoc', native: true, required: get_option('man'))
manuals = ['fass.7', 'libfass.3']
if get_option('daemon')
	manuals += ['fassd.8', 'fassctl.8', 'fassd.conf.5']
endif

foreach manual : scdoc.found() ? manuals : []
	custom_target(
		manual,
		input: manual + '.scd',
		output: manual,
		command: scdoc,
		feed: true,
		capture: true,
		install: true,
		install_dir: get_option('mandir') / 'man' + manual.split('.')[-1],
	)
endforeach
