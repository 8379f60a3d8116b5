subdir('store')
subdir('settings')
