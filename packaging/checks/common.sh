# shellcheck shell=bash
# How each part of packaging/check begins, in the namespaces that it was given.
set -Eeuo pipefail
. packaging/common.sh
[ $$ = 1 ] || fail "run this through packaging/check"
trap 'echo "$0: line $LINENO failed: $BASH_COMMAND" >&2' ERR
trap '[ $? = 0 ] || tail -n 40 -- *.log >&2' EXIT
# shellcheck disable=SC2034
repository=$PWD
cd "$HOME" || exit
ip link set lo up
hostname web-1
mount -t cgroup2 cgroup2 /sys/fs/cgroup

say() { echo "-- $*"; }

# Runs a command, which must succeed and print TEXT.
prints() {
    local text=$1 output
    shift
    output=$("$@" 2>&1) && [[ $output == *"$text"* ]] && return
    printf 'expected "%s" from: %s\n%s\n' "$text" "$*" "$output" >&2
    return 1
}

eventually() {
    local deadline=$((SECONDS + 60))
    until "$@" >/dev/null 2>&1; do
        [ $SECONDS -lt $deadline ] || { "$@"; return; }
        sleep 0.2
    done
}

exits_with() {
    local expected=$1 code=0
    shift
    "$@" || code=$?
    [ $code = "$expected" ] || fail "exit code $code, and not $expected, from: $*"
}

# Writes the command `greet` into a directory.
add_command() {
    cat >"$1/greet" <<'END'
#!/usr/bin/env sh
set -e
cat | lanyard-agent emit greeted
echo "hello from $(id -un)"
END
    chmod 755 "$1/greet"
}

# Has AGENT run that command as USER, and finds its event. `lanyard` is whatever the part made it.
greet() {
    local agent=$1 user=$2 mark=mark-$RANDOM
    prints "hello from $user" lanyard send "$agent" greet "mark=$mark"
    eventually prints "$mark" lanyard events --agent "$agent" --name greeted
}

# Unpacks both archives, and starts their hub.
serve_from_archive() {
    local name
    for name in lanyard lanyard-agent; do
        tar -xzf "$dist/$name-$version-$platform.tar.gz"
        PATH=$PWD/$name-$version:$PATH
    done
    lanyard serve >hub.log 2>&1 &
    eventually lanyard status
}
