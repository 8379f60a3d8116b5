install_emptydir(config_dir / 'fassd.conf.d')
meson.add_install_script('install-once', files('fassd.conf'), config_dir)
