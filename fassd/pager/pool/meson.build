# By itself, so that the benchmark and the tests can drive it without a pager.
pool = declare_dependency(
	link_with: static_library(
		'pool',
		'drain.c',
		'inherit.c',
		'pool.c',
		'queues.c',
		'records.c',
		'trace.c',
		dependencies: flashlog,
	),
	dependencies: flashlog,
)
