#!/usr/bin/env bash
# Installs the project into a virtual environment and runs the tests. Arguments go to pytest.
# With --quick it runs a sample of them, from every part of the project: see docs/internals/testing.md.
# Tests of real images need NLL_DATA, and are skipped without it. So are those of libnll, the npm
# package and the viewer without their tools: see docs/reference/libnll.md and docs/reference/web.md.
set -euo pipefail

# shellcheck source=launch/environment.sh
source "$(dirname "${BASH_SOURCE[0]}")/environment.sh"
install_project dev

if [[ -d ${NLL_DATA:-} ]]; then
  NLL_DATA=$(cd "$NLL_DATA" && pwd)
fi
# The workers, and the processes that tests start, compile each program once between them.
export JAX_COMPILATION_CACHE_DIR=${JAX_COMPILATION_CACHE_DIR:-$venv/jax-cache}
export JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS=0.1
# The workers fill the cores, so the threads of NumPy's library would only spin.
export OPENBLAS_NUM_THREADS=${OPENBLAS_NUM_THREADS:-1}
cd "$root"
exec python -m pytest --numprocesses "${NLL_TEST_WORKERS:-2}" --dist worksteal "$@"
