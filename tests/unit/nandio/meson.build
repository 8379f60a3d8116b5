nandio_fixture = declare_dependency(
	link_with: static_library('fixture', 'contract.c', 'fixture.c', dependencies: [check, nandio]),
	dependencies: [check, nandio],
	compile_args: '-DSAMPLE_V1="@0@"'.format(meson.current_source_dir() / 'chip-v1.img'),
)

foreach name : ['device', 'faults', 'image', 'sim', 'ubidev']
	program = executable('test_' + name, 'test_' + name + '.c', dependencies: nandio_fixture)
	test('nandio-' + name, program, suite: 'unit', timeout: 60)
endforeach

# These need /dev/mtd0 and a UBI volume, so they run in the guest.
executable('test_mtd', 'test_mtd.c', dependencies: nandio_fixture)
executable('test_ubi', 'test_ubi.c', dependencies: nandio_fixture)
