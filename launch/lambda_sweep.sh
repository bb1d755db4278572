#!/usr/bin/env bash
# The paper's sweep over lambda: trains one model for each value, then compresses a set of images
# with each and reports the total rate, the lossy layer's rate and its PSNR. Run it again to resume.
#
#   IMAGES=FOLDER launch/lambda_sweep.sh [--dry-run] [FLAGS OF nll_jax.main]
#
# The config defaults to configs/div2k.py. On a CPU, give
# --config=configs/paper_small.py --config.data.source=FOLDER.
# Environment: IMAGES (to evaluate on: a folder or tfds:NAME), OUT (runs/lambda_sweep), PYTHON
# (python3; it must have the train and eval extras), and at most one of
#   PAPER_LAMBDAS  in the authors' units, bits per pixel (default "0 0.01 0.03 0.05");
#   LAMBDAS        in bits per subpixel, as model.distortion_weight is: a third of the above.
# A folder holds one kind. With neither set, a sweep that was begun per subpixel continues so.

# shellcheck source=launch/common.sh
source "$(dirname "$0")/common.sh"

[[ ${IMAGES:-} ]] || fail "set IMAGES to the images to evaluate on"
[[ $IMAGES == tfds:* || -e $IMAGES ]] || $dry_run || fail "IMAGES=$IMAGES does not exist"
! has_flag --workdir || fail "each run has its own workdir; set OUT to say where they go"
default_flag --config "$root/configs/div2k.py"

python=${PYTHON:-python3}
out=${OUT:-runs/lambda_sweep}

holds() {
  local workdir
  for workdir in "$out/$1"_*; do
    [[ -d $workdir ]] && return 0
  done
  return 1
}

[[ -z ${LAMBDAS:-} || -z ${PAPER_LAMBDAS:-} ]] || fail "set LAMBDAS or PAPER_LAMBDAS, not both"
if [[ ${LAMBDAS:-} ]] || holds lambda; then
  [[ -z ${PAPER_LAMBDAS:-} ]] ||
    fail "$out holds a sweep in bits per subpixel; set another OUT for PAPER_LAMBDAS"
  ! holds paper_lambda ||
    fail "$out holds a sweep in bits per pixel; set another OUT for LAMBDAS"
  [[ ${LAMBDAS:-} ]] || printf '%s\n' >&2 \
    "$out holds a sweep in bits per subpixel, which continues in those units." \
    "Runs not yet begun take the config as it is now. Set another OUT for the paper's sweep."
  prefix=lambda
else
  prefix=paper_lambda
fi
read -r -a lambdas <<< "${LAMBDAS:-${PAPER_LAMBDAS:-0 0.01 0.03 0.05}}"

# awk would take a word that is no number for zero.
for lambda in "${lambdas[@]}"; do
  [[ $prefix == lambda || $lambda =~ ^([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?$ ]] ||
    fail "PAPER_LAMBDAS holds $lambda, which is not a number of at least 0"
done

workdirs=()
for lambda in "${lambdas[@]}"; do
  name=${prefix}_$lambda
  weight=$lambda
  if [[ $prefix == paper_lambda ]]; then
    weight=$(LC_ALL=C awk -v lambda="$lambda" 'BEGIN { printf "%.12g", lambda / 3 }')
  fi
  workdirs+=("$out/$name")
  run "$python" -m nll_jax.main "${flags[@]}" "--config.model.distortion_weight=$weight" \
    "--config.name=$name" "--workdir=$out/$name"
done
run "$python" -m nll_jax.cli eval "$IMAGES" --output "$out/report" --models "${workdirs[@]}" \
  --peers --experiments layers --taus 0
