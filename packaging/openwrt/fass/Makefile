# FASS for OpenWrt: mode = system with zstd. See ../../README.md.
include $(TOPDIR)/rules.mk

PKG_NAME:=fass
PKG_VERSION:=0.1.0
PKG_RELEASE:=1
PKG_LICENSE:=MIT GPL-2.0-or-later
PKG_LICENSE_FILES:=LICENSE
PKG_BUILD_FLAGS:=gc-sections no-mips16

# The source is the tree that this file is in, even if OpenWrt reaches the file through a link.
FASS_TREE:=$(realpath $(CURDIR)/../../..)
FASS_PARTS:=LICENSE meson.build meson_options.txt common conf fassctl fassd libnandio man systemd

# OpenWrt copies the source again only when a file here or beside this recipe has changed.
PKG_FILE_DEPENDS:=$(addprefix $(FASS_TREE)/,$(FASS_PARTS))

# OpenWrt's mtd-utils package exports neither libmtd nor libubi, so this one builds its own. Both are
# static, and nothing of them is installed.
MTD_UTILS:=mtd-utils-2.2.1
MTD_STAGE=$(PKG_BUILD_DIR)/mtd-stage

include $(INCLUDE_DIR)/package.mk
include $(INCLUDE_DIR)/meson.mk

define Download/mtd-utils
  FILE:=$(MTD_UTILS).tar.bz2
  URL:=https://infraroot.at/pub/mtd/
  HASH:=f7ae20b2eb79ee83441468f0b99d897024cd96ff853eea59106fb1952065c803
endef
$(eval $(call Download,mtd-utils))

define Package/fass
  SECTION:=utils
  CATEGORY:=Utilities
  TITLE:=Flash-aware swap for raw NAND and UBI volumes
  DEPENDS:=@NAND_SUPPORT @KERNEL_SWAP +kmod-nbd +ubi-utils \
    +jansson +libev +libinih +libnl-genl +libsodium +libzstd
endef

define Package/fass/description
  FASS makes a UBI volume or a raw NAND partition the kernel's swap device.
  It compresses, encrypts and checks each page, and rations the chip's wear.
endef

define Package/fass/conffiles
/etc/config/fass
endef

TARGET_CPPFLAGS += -I$(MTD_STAGE)/include
TARGET_LDFLAGS += -L$(MTD_STAGE)/lib

# OpenWrt's kernels have no userfaultfd, and most have no io_uring.
MESON_ARGS += -Dmode_programs=disabled -Dio_uring=disabled -Dlz4=disabled \
	-Dtests=false -Dbench=false -Dman=disabled -Dsystemd=false

MTD_UTILS_ARGS:=$(addprefix --without-,crypto jffs lsmtd lzo tests ubifs xattr zlib zstd)

define Build/Prepare
	$(CP) $(PKG_FILE_DEPENDS) $(PKG_BUILD_DIR)
	bzcat $(DL_DIR)/$(MTD_UTILS).tar.bz2 | tar -C $(PKG_BUILD_DIR) -xf -
endef

define Build/Configure
	$(call Build/Configure/Default,$(MTD_UTILS_ARGS),,$(MTD_UTILS))
	$(MAKE) -C $(PKG_BUILD_DIR)/$(MTD_UTILS) libmtd.a libubi.a
	$(INSTALL_DIR) $(MTD_STAGE)/lib $(MTD_STAGE)/include/mtd
	cd $(PKG_BUILD_DIR)/$(MTD_UTILS) && \
		$(CP) libmtd.a libubi.a $(MTD_STAGE)/lib && \
		$(CP) include/libmtd.h include/libubi.h $(MTD_STAGE)/include && \
		$(CP) include/mtd/ubi-media.h $(MTD_STAGE)/include/mtd
	$(call Build/Configure/Meson)
endef

# Each NBD device takes RAM, the driver makes 16 by default, and fassd makes its own. kmod-nbd loads
# the driver at boot from 30-nbd, so the option has to be in a file that is read before that.
define Package/fass/install
	$(INSTALL_DIR) $(1)/usr/bin $(1)/usr/sbin $(1)/etc/config $(1)/etc/init.d $(1)/lib/upgrade
	$(INSTALL_BIN) $(MESON_BUILD_DIR)/fassctl/fassctl $(1)/usr/bin
	$(INSTALL_BIN) $(MESON_BUILD_DIR)/fassd/fassd $(1)/usr/sbin
	$(INSTALL_CONF) ./files/fass.config $(1)/etc/config/fass
	$(INSTALL_BIN) ./files/fass.init $(1)/etc/init.d/fass
	$(INSTALL_DATA) ./files/sysupgrade.sh $(1)/lib/upgrade/fass.sh
	$(INSTALL_DIR) $(1)/etc/modules.d
	echo 'nbd nbds_max=0' >$(1)/etc/modules.d/29-fass
endef

$(eval $(call BuildPackage,fass))
