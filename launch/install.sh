#!/usr/bin/env bash
# The light install: the command, the library, the plugins and the viewer, without JAX.
set -euo pipefail

if [[ ${1:-} == -h || ${1:-} == --help ]]; then
  echo "usage: launch/install.sh [EXTRA...]      as in: launch/install.sh science netcdf zarr"
  echo "Installs into NLL_VENV, or else the active environment, or else a new .venv in the clone."
  exit 0
fi

active=${VIRTUAL_ENV:-}
# Many shells start in conda's base environment, so being there is no sign of a choice.
[[ -n $active || ${CONDA_DEFAULT_ENV:-base} == base ]] || active=${CONDA_PREFIX:-}
NLL_VENV=${NLL_VENV:-$active}
# shellcheck source=launch/environment.sh
source "$(dirname "${BASH_SOURCE[0]}")/environment.sh"

# A wrong name would otherwise be noticed only after the build.
extras=$(sed -n '/^\[options.extras_require/,/^\[/s/^\([a-z]*\) =$/\1/p' "$root/setup.cfg" | xargs)
for extra in "$@"; do
  if [[ " jax $extras " != *" $extra "* ]]; then
    echo "there is no extra '$extra'; choose from: jax $extras" >&2
    exit 2
  fi
done

pip=("$venv/bin/python" -m pip --disable-pip-version-check --quiet)
is_new=$([[ -x $venv/bin/python ]] || echo yes)
[[ -z $is_new ]] || make_venv
"$venv/bin/python" -c 'import pip' 2>/dev/null || "$venv/bin/python" -m ensurepip >/dev/null

echo "Building nll_jax and installing it into $venv, which takes about a minute" >&2
"${pip[@]}" install --no-deps --no-compile "$root"
PIP_QUIET=1 "$venv/bin/python" -P -m nll_jax.install "$@"
if [[ -n $is_new ]]; then
  # Python 3.11 gives a new environment setuptools, and every Python gives it a compiled pip.
  # Together they take 18 MB, and nothing that we install needs either.
  [[ ! -d $venv/lib/python3.11 ]] || "${pip[@]}" uninstall --yes setuptools
  rm -rf "$venv"/lib/python*/site-packages/pip/{,*/,*/*/,*/*/*/}__pycache__
fi
"$venv/bin/nll" --version
[[ $venv == "$active" ]] || printf 'To use it, run: source %q\n' "${venv#"$PWD"/}/bin/activate"
