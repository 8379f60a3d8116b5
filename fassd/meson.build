subdir('store')
if is_variable('nandio')
	subdir('settings')
endif
