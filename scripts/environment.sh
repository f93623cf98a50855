# Sourced by `run` and `test`: makes or refreshes .venv, and sets $root and $bin.
# Set-up messages go to standard error, so a command's output can be piped.

root="$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)"

find_bin() {
    bin="$root/.venv/bin"
    if [ -d "$root/.venv/Scripts" ]; then bin="$root/.venv/Scripts"; fi
}

# prepare NAME [EXTRA]: install unless NAME's stamp matches this folder and pyproject.toml.
prepare() {
    local stamp="$root/.venv/$1.stamp" extras="${2:-}" wanted
    wanted="$root $(cksum <"$root/pyproject.toml")"
    find_bin
    if [ -x "$bin/python" ] && [ -f "$stamp" ] && [ "$(cat "$stamp")" = "$wanted" ]; then
        return
    fi
    echo "Setting up $root/.venv ..." >&2
    if ! python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
        echo "ident needs python3 to be Python 3.11 or later." >&2
        exit 1
    fi
    python3 -m venv "$root/.venv" >&2
    find_bin
    if ! { command -v cc || command -v gcc || command -v clang; } >/dev/null; then
        extras="${extras:+$extras,}ziglang"
    fi
    "$bin/python" -m pip install --quiet --editable "$root${extras:+[$extras]}" >&2 </dev/null
    "$bin/python" -m compileall -q "$root/ident" >&2 || true # as a plain install does
    echo "$wanted" >"$stamp"
}
