#!/usr/bin/env bash
# Copies this clone to every worker of a Cloud TPU VM or pod and starts training there, in the
# background. Run it again to resume.
#
#   TPU_NAME=NAME ZONE=ZONE launch/tpu.sh [--dry-run] --workdir=DIR [FLAGS OF nll_jax.main]
#
# Paths are the workers'. On a pod, DIR must be a disk that every worker has mounted.
# The config defaults to configs/div2k.py. Each worker logs to ~/nll_jax/train.log.
# Environment: TPU_NAME, ZONE, PROJECT (default: gcloud's).

# shellcheck source=launch/common.sh
source "$(dirname "$0")/common.sh"

[[ ${TPU_NAME:-} && ${ZONE:-} ]] || fail "set TPU_NAME and ZONE"
has_flag --workdir || fail "give --workdir=DIR, on a disk that all workers share"
default_flag --config configs/div2k.py

where=("--zone=$ZONE" --worker=all)
[[ -z ${PROJECT:-} ]] || where+=("--project=$PROJECT")

on_workers() {
  run gcloud compute tpus tpu-vm ssh "$TPU_NAME" "${where[@]}" "--command=$1"
}

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
run tar -czf "$scratch/nll_jax.tgz" -C "$root" --exclude=__pycache__ \
  nll_jax configs setup.cfg pyproject.toml README.md
run gcloud compute tpus tpu-vm scp "$scratch/nll_jax.tgz" "$TPU_NAME:nll_jax.tgz" "${where[@]}"

# TPU images may come with a Python older than 3.11; uv fetches one.
on_workers 'set -e
mkdir -p nll_jax
tar -xzf nll_jax.tgz -C nll_jax
cd nll_jax
python3 -m pip install --quiet --upgrade --target .uv uv
[ -x .venv/bin/python ] || .uv/bin/uv venv --quiet --python 3.11 .venv
.uv/bin/uv pip install --quiet --python .venv/bin/python --editable ".[tfds]" "jax[tpu]"'

train=$(quoted env JAX_PLATFORMS=tpu,cpu .venv/bin/python -m nll_jax.main --distributed "${flags[@]}")
on_workers "cd nll_jax || exit
nohup $train >> train.log 2>&1 < /dev/null &"
