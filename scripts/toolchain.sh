# shellcheck shell=bash
# For building against Debian's libraries for any processor, with glibc or with musl. Processors go
# by Debian's names.
# shellcheck source=scripts/common.sh
. "$(dirname "${BASH_SOURCE[0]}")/common.sh"

# For each: the compiler's prefix, meson's cpu_family and endian, and the name that QEMU uses.
declare -A processors=(
	[amd64]='x86_64-linux-gnu x86_64 little x86_64'
	[arm64]='aarch64-linux-gnu aarch64 little aarch64'
	[armhf]='arm-linux-gnueabihf arm little arm'
	[i386]='i686-linux-gnu x86 little i386'
	[mipsel]='mipsel-linux-gnu mips little mipsel'
	[ppc64el]='powerpc64le-linux-gnu ppc64 little ppc64le'
	[s390x]='s390x-linux-gnu s390x big s390x'
)
host_processor=$(dpkg --print-architecture) || die "this needs a Debian host"

# Unpacks the processor's libraries. apt gets a state of its own, so this machine's stays as it is.
fetch_sysroot() {
	local work=$sysroot.partial archive names apt

	rm -rf "$work" "$sysroot"
	mkdir -p "$work"/{lists/partial,root}
	mapfile -t names < <(packages sysroot)
	apt=(apt-get -o "APT::Architecture=$processor" -o "APT::Architectures=$processor"
		-o "Dir::State::Lists=$work/lists" -o Dir::State::status=/dev/null
		-o "Dir::Cache=$work" -o "APT::Sandbox::User=$(id -un)" -o Acquire::Languages=none)
	"${apt[@]}" -qq update || true
	(cd "$work" && quietly "${apt[@]}" download "${names[@]}")
	for archive in "$work"/*.deb; do
		dpkg-deb -x "$archive" "$work/root"
	done
	# libnl is in /lib, where its own pkg-config file does not look.
	mv "$work/root/lib/$multiarch"/* "$work/root/usr/lib/$multiarch"
	packages sysroot >"$work/root/packages"
	mv "$work/root" "$sysroot"
	rm -rf "$work"
}

# use_processor NAME: gets its compiler and its libraries. Sets $sysroot, $libraries and more.
use_processor() {
	processor=$1
	read -r triplet cpu_family endian qemu_name <<<"${processors[$processor]}"
	if [[ $processor = "$host_processor" ]]; then
		need build
	else
		need build "$processor"
	fi
	multiarch=$("$triplet-gcc" -print-multiarch)
	sysroot=$PWD/build/sysroot/$processor
	libraries=$sysroot/usr/lib/$multiarch
	packages sysroot | cmp -s - "$sysroot/packages" || fetch_sysroot
}

# Prints its arguments as a list for meson.
meson_list() {
	printf '[%s]' "$( (($# == 0)) || printf "'%s', " "$@")"
}

# Prints meson's cross file, from the arrays $compiler, $link_args and $wrapper.
cross_file() {
	cat <<-END
		[binaries]
		c = $(meson_list "${compiler[@]}")
		ar = '$triplet-gcc-ar'
		strip = '$triplet-strip'
		pkgconfig = 'pkg-config'
		${wrapper[*]:+exe_wrapper = $(meson_list "${wrapper[@]}")}

		[properties]
		sys_root = '$sysroot'
		pkg_config_libdir = '$libraries/pkgconfig'

		[built-in options]
		c_args = $(meson_list -isystem "$sysroot/usr/include" -isystem "$sysroot/usr/include/$multiarch")
		c_link_args = $(meson_list "-L$libraries" "${link_args[@]}")

		[host_machine]
		system = 'linux'
		cpu_family = '$cpu_family'
		cpu = '$cpu_family'
		endian = '$endian'
	END
}

# use_glibc: programs for i386 run as they are, and the others under qemu-user.
use_glibc() {
	compiler=("$triplet-gcc") link_args=("-Wl,-rpath-link,$libraries") wrapper=()
	if [[ $processor = i386 ]]; then
		link_args+=("-Wl,-dynamic-linker,/usr/$triplet/lib/ld-linux.so.2"
			"-Wl,-rpath,/usr/$triplet/lib:$libraries")
	else
		wrapper=("qemu-$qemu_name" -L "/usr/$triplet" -E "LD_LIBRARY_PATH=$libraries")
	fi
}

# use_musl: Debian has musl itself for every processor, but no other library that was built for it.
# Those for glibc link all the same if they are static, with a few more functions from musl-glue.c.
use_musl() {
	local folder=lib/${multiarch/-gnu/-musl}

	sed "s|/usr/|$sysroot/usr/|g" "$sysroot/usr/$folder/musl-gcc.specs" >"$sysroot/musl.specs"
	# Meson looks for static libraries only in the folders that the compiler lists, as -B makes it.
	compiler=("$triplet-gcc" -specs "$sysroot/musl.specs" "-B$libraries") wrapper=()
	"${compiler[@]}" -Os -fPIC -Wall -Wextra -Werror -ffunction-sections -c scripts/musl-glue.c \
		-o "$sysroot/musl-glue.o"
	link_args=("-L$sysroot/$folder" "$sysroot/musl-glue.o")
}

# configure_cross DIRECTORY [MESON OPTION]...: meson reads a cross file only once, so a directory
# that was set up in another way is made afresh.
configure_cross() {
	local recipe

	set -- "$1" --prefix=/usr -Dwerror=true -Dman=disabled "${@:2}"
	recipe=$(cross_file && echo "# $*")
	if [[ ! -f $1/cross.ini || $(<"$1/cross.ini") != "$recipe" ]]; then
		rm -rf "$1"
		mkdir -p "$1"
		echo "$recipe" >"$1/cross.ini"
	fi
	configure "$@" --cross-file "$1/cross.ini"
}
