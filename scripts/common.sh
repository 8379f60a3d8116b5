# shellcheck shell=bash
# What the scripts share. Sourcing it moves to the top of the source tree.

set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
PATH=$PATH:/usr/sbin:/sbin

passed=0 skips=() failures=()

# Meson's options for a build with ASan, UBSan and libFuzzer's coverage. It needs CC=clang.
# shellcheck disable=SC2034 # The scripts use it.
sanitizers=('-Db_sanitize=address,undefined' -Db_lundef=false -Doptimization=1
	'-Dc_args=-fsanitize=fuzzer-no-link -fno-sanitize-recover=all')

die() {
	echo "${0##*/}: $*" >&2
	exit 1
}

heading() {
	printf '\n== %s\n' "$*"
}

as_root() {
	if ((EUID == 0)); then
		"$@"
	else
		command -v sudo >/dev/null || die "$1 needs root, and there is no sudo; run this as root"
		sudo "$@"
	fi
}

# packages GROUP...: their names, from scripts/packages.
packages() {
	awk -v groups=" $* " 'index(groups, " " $1 " ") { for (i = 2; i <= NF; i++) print $i }' \
		scripts/packages | sort -u
}

# need GROUP...: installs those of their packages that are missing.
need() {
	local package missing=()

	if ! command -v apt-get >/dev/null; then
		echo "This is not Debian. Install the equivalents of: $(packages "$@" | xargs)" >&2
		return
	fi
	for package in $(packages "$@"); do
		[[ $(dpkg-query -Wf '${db:Status-Status} ' "$package" 2>/dev/null) =~ (^| )installed ]] ||
			missing+=("$package")
	done
	((${#missing[@]})) || return 0

	heading "Installing ${missing[*]}"
	# One broken source of packages need not stop us: the installation will tell.
	as_root apt-get -qq update || true
	quietly as_root env DEBIAN_FRONTEND=noninteractive apt-get -y -o DPkg::Lock::Timeout=300 \
		install --no-install-recommends "${missing[@]}"
}

# quietly COMMAND...: shows its output only if it fails.
quietly() {
	local output status=0

	output=$("$@" 2>&1) || status=$?
	((status == 0)) || printf '%s\n' "$output" >&2
	return "$status"
}

# configure DIRECTORY [MESON OPTION]...: a directory that is set up already keeps its options.
# With $FASS_STRICT, warnings in build/ are errors.
configure() {
	[[ $1 != build || ! ${FASS_STRICT-} ]] || set -- "$@" -Dwerror=true
	[[ -f $1/build.ninja ]] || quietly meson setup "$@"
}

# compile DIRECTORY [TARGET]...: $FASS_JOBS limits the number of compilers that run at once.
compile() {
	quietly ninja -C "$1" --quiet -k 0 ${FASS_JOBS:+-j "$FASS_JOBS"} "${@:2}"
}

# build DIRECTORY [MESON OPTION]...
build() {
	configure "$@" && compile "$1"
}

# It is clang's strict build too, and tells clang-tidy how each file is compiled.
build_sanitized() {
	CC=clang build build/sanitize -Dman=disabled -Dwerror=true "${sanitizers[@]}"
}

# use_build GROUP...: sets $build to $FASS_BUILD, or else installs those packages and builds.
use_build() {
	build=$(realpath -m "${FASS_BUILD:-build}")
	[[ ! ${FASS_BUILD-} ]] || return 0
	need "$@"
	build build
}

# become_root COMMAND...: unless this is root already, has root run that with $build, and exits.
become_root() {
	((EUID != 0)) || return 0
	as_root env "FASS_BUILD=$build" "$@"
	exit
}

# evict_method BUILD: the best that this kernel allows.
evict_method() {
	if [[ $("$1/fassctl/fassctl" doctor) = *"has no UFFDIO_MOVE"* ]]; then
		echo remap
	else
		echo move
	fi
}

# step TITLE COMMAND...: counts as one test. Inside, a failing command does not end a function.
step() {
	local title=$1 start=$SECONDS
	shift

	heading "$title"
	if "$@"; then
		passed=$((passed + 1))
		echo "ok, $((SECONDS - start)) s"
	else
		failures+=("$title")
		return 1
	fi
}

# note_skip TITLE NAME REASON: a test that did not run is a failure, unless tests/allowed-skips has it.
note_skip() {
	local pattern

	while read -r pattern _; do
		# shellcheck disable=SC2053 # It is a pattern.
		if [[ $pattern != \#* && $2 = $pattern ]]; then
			skips+=("$1: $2: $3")
			return
		fi
	done <tests/allowed-skips
	failures+=("$1: $2 was skipped: $3")
}

# Ends the script with the count of its steps and tests.
conclude() {
	heading "Done in $((SECONDS / 60)) min $((SECONDS % 60)) s"
	((${#skips[@]} == 0)) || printf 'SKIPPED: %s\n' "${skips[@]}"
	((${#failures[@]} == 0)) || printf 'FAILED: %s\n' "${failures[@]}"
	echo "$passed passed, ${#failures[@]} failed"
	exit $((${#failures[@]} > 0))
}
