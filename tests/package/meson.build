# Each builds FASS afresh, the way a user would, and deletes the source before it runs it.
foreach name : ['install', 'debian']
	test(name, find_program(name), args: meson.project_build_root(), suite: 'package', timeout: 900)
endforeach

test('metrics', find_program('metrics'), args: meson.project_build_root(), suite: 'package', timeout: 300)
test('recipes', find_program('recipes'), suite: 'package', timeout: 120)
