################################################################################
#
# fass
#
################################################################################

# The source is the tree that this file is in.
FASS_SITE = $(BR2_EXTERNAL_FASS_PATH)/../..
FASS_SITE_METHOD = local
FASS_OVERRIDE_SRCDIR_RSYNC_EXCLUSIONS = --exclude '/build*'
FASS_LICENSE = MIT, GPL-2.0+ (fassd and fassctl, which link libmtd and libubi)
FASS_LICENSE_FILES = LICENSE
FASS_INSTALL_STAGING = YES

# The mtd package puts libmtd and libubi into the staging directory.
FASS_DEPENDENCIES = \
	host-pkgconf inih jansson libev libnl libsodium mtd zstd \
	$(if $(BR2_PACKAGE_LIBURING),liburing) \
	$(if $(BR2_PACKAGE_LZ4),lz4)

FASS_CONF_OPTS = \
	-Dtests=false -Dbench=false -Dman=disabled \
	-Dmode_programs=$(if $(BR2_PACKAGE_FASS_MODE_PROGRAMS),enabled,disabled) \
	-Dio_uring=$(if $(BR2_PACKAGE_LIBURING),enabled,disabled) \
	-Dlz4=$(if $(BR2_PACKAGE_LZ4),enabled,disabled) \
	-Dsystemd=$(if $(BR2_INIT_SYSTEMD),true,false) \
	-Dinit_script=$(if $(BR2_INIT_SYSTEMD),false,true)

define FASS_USERS
	- - fass -1 - - - - -
endef

define FASS_LINUX_CONFIG_FIXUPS
	$(call KCONFIG_ENABLE_OPT,CONFIG_SWAP)
	$(call KCONFIG_ENABLE_OPT,CONFIG_BLK_DEV_NBD)
	$(call KCONFIG_ENABLE_OPT,CONFIG_ZRAM)
	$(call KCONFIG_ENABLE_OPT,CONFIG_ZRAM_WRITEBACK)
	$(if $(BR2_PACKAGE_FASS_MODE_PROGRAMS),
		$(call KCONFIG_ENABLE_OPT,CONFIG_USERFAULTFD)
		$(call KCONFIG_ENABLE_OPT,CONFIG_PROC_PAGE_MONITOR))
endef

$(eval $(meson-package))
