# shellcheck shell=bash
# Sourced by install.sh, demo.sh and test.sh. Set NLL_VENV to move the virtual environment, and
# PYTHON to choose the interpreter that makes it.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=${NLL_VENV:-$root/.venv}
[[ $venv == /* ]] || venv=$PWD/$venv

find_python() {
  local candidate
  for candidate in ${PYTHON:+"$PYTHON"} python3 python3.13 python3.12 python3.11 python; do
    if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
      echo "$candidate"
      return
    fi
  done
  echo "nll_jax needs Python 3.11 or newer; install one, or set PYTHON to its path" >&2
  return 1
}

make_venv() {
  local python
  if ! "$venv/bin/python" -c 'import pip' 2>/dev/null; then
    python=$(find_python)
    "$python" -m venv "$venv"
  fi
}

# Installs this checkout with the extra $1, unless that was done since its set-up or the
# native engine's sources last changed. If $2 is "light", JAX is left out.
install_project() {
  local stamp=$venv/.nll_jax-$1 state
  local install=("$venv/bin/python" -m pip install --disable-pip-version-check --no-compile)
  make_venv
  # uv is several times as quick. Only one in this environment counts, as it ignores pip's settings.
  [[ ! -x $venv/bin/uv ]] ||
    install=("$venv/bin/uv" pip install --python "$venv" --reinstall-package nll_jax)
  state="$root $(cd "$root" && find setup.* native -name build -prune -o \
    \( -name '*.[ch]' -o -name 'setup.*' \) -print0 | sort -z | xargs -0 cat | cksum)"
  if [[ ! -f $stamp || $(<"$stamp") != "$state" ]]; then
    echo "Installing nll_jax[$1] into $venv" >&2
    if [[ ${2:-} == light ]]; then
      "${install[@]}" --quiet --no-deps --editable "$root"
      PIP_QUIET=1 "$venv/bin/python" -P -m nll_jax.install "$1"
    else
      (cd "$root" && "${install[@]}" --quiet --editable ".[$1]")
    fi
    echo "$state" >"$stamp"
  fi
  export PATH="$venv/bin:$PATH"
}
