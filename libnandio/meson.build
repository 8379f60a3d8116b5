nandio_needs = [common, dependency('liburing'), dependency('threads')]
nandio_sources = files(
	'device.c',
	'image.c',
	'io.c',
	'lock.c',
	'model.c',
	'nandio.c',
	'sim.c',
	'worker.c',
)
nandio = declare_dependency(
	link_with: static_library('nandio', nandio_sources, dependencies: nandio_needs),
	dependencies: nandio_needs,
)
