SUMMARY = "Flash-aware swap for raw NAND and UBI volumes"
SECTION = "base"
# fassd and fassctl link libmtd and libubi, which are under the GPL.
LICENSE = "MIT & GPL-2.0-or-later"
LIC_FILES_CHKSUM = "file://LICENSE;md5=b45c9e0c4b7a4cf6657b8584ae34f399"

# For a product, name your own copy of the repository and pin a commit.
# Releases differ in where git unpacks, and newer ones forbid setting S to that. With destsuffix,
# the default S is right in all of them.
SRC_URI = "git://${@os.path.realpath(d.getVar('FASS_REPOSITORY'))};protocol=file;branch=main;destsuffix=${BP}"
SRCREV = "${AUTOREV}"
PV = "0.1.0+git"

DEPENDS = "jansson libev libinih libsodium mtd-utils"

inherit meson pkgconfig bash-completion systemd update-rc.d useradd

PACKAGECONFIG ??= "mode-programs mode-system io-uring lz4 zstd \
                   ${@bb.utils.filter('DISTRO_FEATURES', 'systemd sysvinit', d)}"
PACKAGECONFIG[mode-programs] = "-Dmode_programs=enabled,-Dmode_programs=disabled"
PACKAGECONFIG[mode-system] = "-Dmode_system=enabled,-Dmode_system=disabled,libnl,,kernel-module-nbd kernel-module-zram"
PACKAGECONFIG[io-uring] = "-Dio_uring=enabled,-Dio_uring=disabled,liburing"
PACKAGECONFIG[lz4] = "-Dlz4=enabled,-Dlz4=disabled,lz4"
PACKAGECONFIG[zstd] = "-Dzstd=enabled,-Dzstd=disabled,zstd"
PACKAGECONFIG[systemd] = "-Dsystemd=true,-Dsystemd=false"
PACKAGECONFIG[sysvinit] = "-Dinit_script=true,-Dinit_script=false"

EXTRA_OEMESON = "-Dtests=false -Dbench=false -Dman=disabled"

# update-rc.d puts the number in front by itself.
do_install:append() {
    if [ -e ${D}${sysconfdir}/init.d/S15fassd ]; then
        mv ${D}${sysconfdir}/init.d/S15fassd ${D}${sysconfdir}/init.d/fassd
    fi
}

INITSCRIPT_NAME = "fassd"
INITSCRIPT_PARAMS = "defaults 15 85"

# The unit fails until the settings name a device, so whoever names one enables it.
SYSTEMD_SERVICE:${PN} = "fassd.service"
SYSTEMD_AUTO_ENABLE ?= "disable"

USERADD_PACKAGES = "${PN}"
GROUPADD_PARAM:${PN} = "--system fass"

# The preload has no version in its name, and would otherwise be taken for a development file.
FILES_SOLIBSDEV = "${libdir}/libfass.so"
FILES:${PN} += "${libdir}/libfass-preload.so ${nonarch_libdir}/sysusers.d \
                ${systemd_system_unitdir}"
