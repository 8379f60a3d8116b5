# Every Check program defines test_suite() and takes its main() from here.
check = declare_dependency(
	link_with: static_library(
		'runner',
		'chip_fd.c',
		'runner.c',
		'scratch.c',
		include_directories: root,
		dependencies: dependency('check'),
	),
	dependencies: [dependency('check'), common],
	# Check's comparison macros convert their operands.
	compile_args: ['-Wno-conversion', '-Wno-sign-conversion'],
)

subdir('unit/common')
subdir('unit/nandio')
subdir('unit/flashlog')
subdir('unit/pool')
subdir('unit/pager')
subdir('unit/settings')
subdir('unit/swapdev')
if get_option('bench')
	subdir('unit/bench')
endif
subdir('system')
subdir('cli')
subdir('fuzz')
subdir('guest')
subdir('package')
