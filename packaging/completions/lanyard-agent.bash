# shellcheck shell=bash
# The commands and flags come from the program's --help, so that there is no second list of them.
_lanyard_agent() {
    local words=
    if [ "$COMP_CWORD" = 1 ]; then
        words=$("$1" --help | sed -n 's/^  \([a-z][a-z]*\) .*/\1/p')
    elif [[ $2 == -* ]]; then
        words=$("$1" --help | awk -v command="${COMP_WORDS[1]}" '
            /^  [a-z]/ { applies = $1 == command }
            /^Options/ { applies = 1 }
            applies && /^ +-/ { for (i = 1; i <= NF; i++) if (sub(/^--/, "--", $i)) print $i }' | tr -d ,)
    fi
    mapfile -t COMPREPLY < <(compgen -W "$words" -- "$2")
}
complete -o default -F _lanyard_agent lanyard-agent
