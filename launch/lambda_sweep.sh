#!/usr/bin/env bash
# The paper's sweep over lambda: trains one model for each value, then compresses a set of images
# with each and reports the total rate, the lossy layer's rate and its PSNR. Run it again to resume.
#
#   IMAGES=FOLDER launch/lambda_sweep.sh [--dry-run] [FLAGS OF nll_jax.main]
#
# The config defaults to configs/div2k.py. On a CPU, give
# --config=configs/paper_small.py --config.data.source=FOLDER.
# Environment: IMAGES (to evaluate on: a folder or tfds:NAME), LAMBDAS (default "0 0.01 0.03 0.05"),
# OUT (runs/lambda_sweep), PYTHON (python3; it must have the train and eval extras).

# shellcheck source=launch/common.sh
source "$(dirname "$0")/common.sh"

[[ ${IMAGES:-} ]] || fail "set IMAGES to the images to evaluate on"
[[ $IMAGES == tfds:* || -e $IMAGES ]] || $dry_run || fail "IMAGES=$IMAGES does not exist"
! has_flag --workdir || fail "each run has its own workdir; set OUT to say where they go"
default_flag --config "$root/configs/div2k.py"

python=${PYTHON:-python3}
out=${OUT:-runs/lambda_sweep}
read -r -a lambdas <<< "${LAMBDAS:-0 0.01 0.03 0.05}"

workdirs=()
for lambda in "${lambdas[@]}"; do
  workdirs+=("$out/lambda_$lambda")
  run "$python" -m nll_jax.main "${flags[@]}" "--config.model.distortion_weight=$lambda" \
    "--config.name=lambda_$lambda" "--workdir=$out/lambda_$lambda"
done
run "$python" -m nll_jax.cli eval "$IMAGES" --output "$out/report" --models "${workdirs[@]}" \
  --peers --experiments layers --taus 0
