#!/usr/bin/env bash
# Trains on all the NVIDIA GPUs of this machine. Run it again to resume.
#
#   launch/gpu.sh [--dry-run] [FLAGS OF nll_jax.main]
#
# The config defaults to configs/div2k.py.
# Environment: VENV (default .venv), PYTHON (python3), CUDA (cuda12, or cuda13).

# shellcheck source=launch/common.sh
source "$(dirname "$0")/common.sh"

default_flag --config "$root/configs/div2k.py"
install_for_gpus
# Naming the platform makes a missing driver an error instead of a slow run on the CPU.
run_last env JAX_PLATFORMS=cuda,cpu "$python" -m nll_jax.main "${flags[@]}"
