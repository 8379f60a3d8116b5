nandio_needs = [
	common,
	liburing,
	dependency('threads'),
	cc.find_library('mtd', has_headers: 'libmtd.h', header_prefix: '#include <stdint.h>'),
	cc.find_library('ubi', has_headers: 'libubi.h'),
]
nandio_sources = files(
	'device.c',
	'ecc.c',
	'image.c',
	'io.c',
	'lock.c',
	'memread.c',
	'model.c',
	'mtd.c',
	'nandio.c',
	'partition.c',
	'inuse.c',
	'sim.c',
	'sysfs.c',
	'ubi.c',
	'ubidev.c',
	'volume.c',
	'worker.c',
)
nandio = declare_dependency(
	link_with: static_library('nandio', nandio_sources, dependencies: nandio_needs),
	dependencies: nandio_needs,
)
