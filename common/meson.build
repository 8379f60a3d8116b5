common = declare_dependency(
	link_with: static_library(
		'common',
		'budget.c',
		'error.c',
		'log.c',
		'unevictable.c',
		'stdfd.c',
		'sys.c',
		'table.c',
		'thread.c',
		'units.c',
		'wire.c',
		include_directories: root,
		gnu_symbol_visibility: 'hidden',
	),
	include_directories: root,
)
