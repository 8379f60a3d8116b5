flashlog_dependencies = [common, nandio, liblz4, dependency('libsodium'), libzstd]

# With what it stands on.
flashlog = declare_dependency(
	link_with: static_library(
		'flashlog',
		'../base/entropy.c',
		'../base/heap.c',
		'../base/roster.c',
		'../base/vault.c',
		'../codec/arena.c',
		'../codec/codec.c',
		'../codec/compressor.c',
		'block.c',
		'cache.c',
		'check.c',
		'collector.c',
		'flash.c',
		'flashlog.c',
		'format.c',
		'free_list.c',
		'head.c',
		'header.c',
		'lifetime.c',
		'open.c',
		'reader.c',
		'report.c',
		'scan.c',
		'schedule.c',
		c_args: '-DFLASHLOG_CHECKS=@0@'.format(get_option('log_checks').to_int()),
		dependencies: flashlog_dependencies,
	),
	dependencies: flashlog_dependencies,
)
