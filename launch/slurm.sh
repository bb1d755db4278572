#!/usr/bin/env bash
# Submits a Slurm job with one process for each GPU. Shortly before its time limit the job saves
# and puts itself back in the queue, until training ends.
#
#   launch/slurm.sh [--dry-run] [FLAGS OF nll_jax.main]
#
# This clone and the workdir must be on a disk that the nodes share.
# The config defaults to configs/div2k.py.
# Environment: NODES (default 1), GPUS_PER_NODE (4), CPUS_PER_GPU (4), TIME (24:00:00); VENV,
# PYTHON and CUDA as for launch/gpu.sh; sbatch's own, such as SBATCH_PARTITION and SBATCH_ACCOUNT.

# shellcheck source=launch/common.sh
source "$(dirname "$0")/common.sh"

default_flag --config "$root/configs/div2k.py"
install_for_gpus

gpus=${GPUS_PER_NODE:-4}
cpus=${CPUS_PER_GPU:-4}
train=$(quoted env JAX_PLATFORMS=cuda,cpu "$python" -m nll_jax.main --distributed "${flags[@]}")
# 143 is the status of a run that saved and stopped on SIGTERM.
job="srun --cpus-per-task=$(quoted "$cpus") $train
status=\$?
[ \$status -ne 143 ] || scontrol requeue \"\$SLURM_JOB_ID\"
exit \$status"

run sbatch --job-name=nll_jax "--nodes=${NODES:-1}" "--ntasks-per-node=$gpus" \
  "--gpus-per-node=$gpus" "--cpus-per-task=$cpus" "--time=${TIME:-24:00:00}" \
  --signal=TERM@180 --requeue --open-mode=append "--wrap=$job"
