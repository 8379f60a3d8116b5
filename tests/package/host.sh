# shellcheck shell=bash
# For the tests here that run on the host: they take the build directory, and work in a scratch one.
# shellcheck source=scripts/common.sh
. "$(dirname "${BASH_SOURCE[0]}")/../../scripts/common.sh"

export source_dir=$PWD
evict=$(evict_method "$1")
scratch=$(mktemp -d /var/tmp/fass-package.XXXXXX)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch" || exit

# run_example FASSCTL PROGRAM: libfass's example must page out its table and read it back.
run_example() {
	local output

	# The example talks to the daemon by itself.
	output=$("$1" run --quiet --device sim,size=32M --budget 4M --set "evict=$evict" -- \
		env -u LD_PRELOAD "$2")
	[[ $output = $'16384 KiB out, 0 KiB resident\n0 wrong entries' ]] || die "$2 said: $output"
	echo "ok: ${2##*/}"
}
