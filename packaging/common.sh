# shellcheck shell=bash
# What packaging/release and packaging/check share. Both run in the repository's root.

step() { printf '\n== [%ds] %s\n' "$SECONDS" "$*"; }

fail() {
    echo "$0: $*" >&2
    exit 1
}

# Stops unless every PROGRAM:DEBIAN_PACKAGE is there, and names all that are missing.
need() {
    local tool programs=() packages=()
    for tool; do
        command -v "${tool%:*}" >/dev/null || programs+=("${tool%:*}") packages+=("${tool#*:}")
    done
    [ ${#programs[@]} = 0 ] || fail "missing ${programs[*]}. Run: sudo apt-get install ${packages[*]}"
    python3 -c 'import ensurepip' 2>/dev/null ||
        fail "Python cannot make virtual environments. Run: sudo apt-get install python3-venv"
}

# shellcheck disable=SC2034
{
    version=$(sed -n '/^\[workspace.package\]/,/^\[/s/^version = "\(.*\)"/\1/p' Cargo.toml)
    platform=$(uname -m)-linux
    dist=$PWD/target/packages
    cache=$PWD/target/packaging
}
