#!/usr/bin/env bash
# Installs the project without JAX into a virtual environment, then compresses a photograph at
# several tau.
# Usage: launch/demo.sh [IMAGE]
set -euo pipefail

if [[ $# -gt 1 || ${1:-} == -h || ${1:-} == --help ]]; then
  echo "usage: $0 [IMAGE]"
  exit $(($# > 1 ? 2 : 0))
fi
if [[ $# -eq 1 && ! -f $1 ]]; then
  echo "no such file: $1" >&2
  exit 1
fi

# shellcheck source=launch/environment.sh
source "$(dirname "${BASH_SOURCE[0]}")/environment.sh"
install_project demo light
exec python "$root/launch/demo.py" "$@"
