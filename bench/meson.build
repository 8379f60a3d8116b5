bench_datadir = get_option('datadir') / 'fass'
bench_helperdir = get_option('libexecdir') / 'fass'

hog = executable('hog', 'workloads/hog.c', install: true, install_dir: bench_helperdir)
