# shellcheck shell=bash
# Completes fassctl's command line, with the helpers of bash-completion.

# Commands and options are read from --help, so that they are listed in one place.
_fassctl_words() {
	local program=$1 command=$2 option=$3 volume

	case $option in
	--device)
		echo sim
		[[ -r /proc/mtd ]] && sed -n 's|^\(mtd[0-9]*\):.*"\(.*\)"$|/dev/\1\nmtd:\2|p' /proc/mtd
		for volume in /sys/class/ubi/ubi*_*; do
			[[ -d $volume && $(<"$volume/type") = dynamic ]] &&
				printf '%s\n' "/dev/${volume##*/}" "ubi:$(<"$volume/name")"
		done
		;;
	--pid) "$program" ps | awk '$1 ~ /^[0-9]+$/ { print $1 }' ;;
	--set) printf '%s=\n' compression encryption endurance evict gc idle-after log-level \
		min-lifetime mode parity pool profile readahead socket-group swap-priority swap-size \
		trace wear-threshold zram ;;
	--budget) echo auto ;;
	-*)
		printf '%s\n' --help --socket
		"$program" "$command" --help | sed -n 's/^  \(-., \)\?\(--[a-z]*\).*/\2/p'
		;;
	*)
		printf '%s\n' --help --socket --version
		"$program" --help | sed -n 's/^  \([a-z]\+\)  .*/\1/p'
		;;
	esac 2>/dev/null
}

# Sets `start` to the index of the command that `fassctl run` is given, if there is one.
_fassctl_find_command() {
	local i

	for ((i = 2; i <= cword; i++)); do
		case ${words[i]} in
		--) ((i == cword)) || start=$((i + 1)) && return ;;
		--device | --budget | --set | --report | --socket) i=$((i + 1)) ;;
		-*) ;;
		*) start=$i && return ;;
		esac
	done
}

_fassctl() {
	local cur prev words cword start='' kind word
	_init_completion -n := || return

	if [[ $cword -gt 2 && ${words[1]} = --socket ]]; then
		words=("${words[0]}" "${words[@]:3}") cword=$((cword - 2))
	fi
	[[ $cword -gt 1 && ${words[1]} = run ]] && _fassctl_find_command
	if [[ $start ]]; then
		# It counts in COMP_WORDS, which bash has split at : and = as well.
		COMP_WORDS=("${words[@]}") COMP_CWORD=$cword
		_command_offset "$start"
		return
	fi
	case $cword:${words[1]}:$prev:$cur in
	1:*) kind=subcommand ;;
	*:--report:* | *:--socket:*) _filedir; return ;;
	*:--device:* | *:--pid:* | *:--set:* | *:--budget:*) kind=$prev ;;
	*:--interval:*) return ;;
	*:-*) kind=- ;;
	*:format:*) kind=--device ;;
	*:release:* | *:ps:*) kind=--pid ;;
	*:budget:*) kind=--budget ;;
	*) return ;;
	esac
	while read -r word; do
		[[ $word = "$cur"* ]] && COMPREPLY+=("$word")
	done < <(_fassctl_words "$1" "${words[1]}" "$kind")
	[[ $kind = --set ]] && compopt -o nospace
	__ltrim_colon_completions "$cur"
}

complete -F _fassctl fassctl
