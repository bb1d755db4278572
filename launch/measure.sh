#!/usr/bin/env bash
# Measures the headline figures of docs/about/speed.md and results.md in one run.
# Usage: launch/measure.sh DATA OUT
# DATA holds kodak/, netcdf/ and science/{test,train}/, whose sources those pages name. Each table
# goes to a Markdown file in OUT. It needs the extras `eval` and `netcdf`, and an idle machine.
set -euo pipefail

if [[ $# -ne 2 || ! -d $1/kodak ]]; then
  echo "usage: $0 DATA OUT, where DATA holds kodak/, netcdf/ and science/" >&2
  exit 2
fi
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
data=$1 out=$2 kodak=$1/kodak arrays=$2/arrays

python "$root/launch/figure_arrays.py" "$data" "$arrays"
python "$root/native/training/smooth_fields.py" "$data/science/train" "$arrays/smoothed"

# The first argument names the table, and the rest go to `nll bench`.
bench() {
  echo "$(date +%T) $1" >&2
  nll bench "${@:2}" --models adaptive --json "$out/$1.json" --force >"$out/$1.md"
}

# The first argument names the table, and the rest go to `nll eval`.
sizes() {
  echo "$(date +%T) $1" >&2
  nll eval "${@:2}" --models adaptive --experiments tables --jobs 2 -o "$out/$1" >"$out/$1.md"
}

sizes kodak "$kodak" --efforts 0 1 2 3 --peers jpeg-ls jpeg-xl-7
for set in netcdf floats smoothed; do
  sizes "$set" "$arrays/$set" --per-image --relative --no-stable --peers sz3 sperr lerc
done
sizes integers "$arrays/integers" --per-image --taus 0 2

speed=(--experiments speed)
bench effort-1 "$kodak" "${speed[@]}" --limit 12 --efforts 1 --peers jpeg-xl-7
bench efforts "$kodak" "${speed[@]}" --limit 2 --repeats 1 --efforts 0 1 2 3 --plot "$out/speed.png"
bench engines "$kodak" "${speed[@]}" --limit 2 --repeats 1 --efforts 1 --taus 0 --peers jpeg-xl-7 \
  --engines plain xla
bench effort-0 "$kodak" "${speed[@]}" --limit 24 --efforts 0 --cores 1 --peers jpeg-xl-1 --taus 0
bench scale "$kodak" --efforts 1 --taus 0 --experiments start-up chunks scaling
for set in netcdf floats smoothed; do
  bench "effort-0-$set" "$arrays/$set" --limit 7 --efforts 0 --cores 1 --peers sz3 --relative \
    --repeats 9
  bench "smooth-$set" "$arrays/$set" --limit 7 --efforts 1 --cores 1 --peers sperr --relative \
    --no-stable --taus 0.01 0.001
done
bench effort-0-cores "$arrays/netcdf/tas.npz" --efforts 0 --relative --taus 0.001 --repeats 7 \
  --experiments chunks cores
bench effort-1-floats "$arrays/floats" --efforts 1 --peers sz3 sperr --relative --taus 0.001
bench effort-1-integers "$arrays/integers" --limit 5 --efforts 1 --peers sz3 sperr --taus 0
