# shellcheck shell=bash
# Sourced by the training launchers with their arguments. It handles --help and --dry-run, and
# leaves the other arguments in `flags`.

set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
dry_run=false
flags=()

for argument in "$@"; do
  case $argument in
    --dry-run) dry_run=true ;;
    -h | --help)
      sed -n '2,/^$/s/^# \{0,1\}//p' "$0"
      exit 0
      ;;
    *) flags+=("$argument") ;;
  esac
done

fail() {
  printf '%s: %s\n' "${0##*/}" "$1" >&2
  exit 2
}

# Prints its arguments as one line that a shell reads back as the same words.
quoted() {
  local word line=''
  for word in "$@"; do
    if [[ $word =~ ^[[:alnum:]_./:=,@%+-]+$ ]]; then
      line+=" $word"
    else
      line+=" '${word//\'/\'\\\'\'}'"
    fi
  done
  printf '%s\n' "${line# }"
}

# Prints a command, and runs it unless this is a dry run.
run() {
  quoted "$@"
  $dry_run || "$@"
}

# Like run, but the command replaces this script, so that SIGTERM reaches it and it can save.
run_last() {
  quoted "$@"
  $dry_run || exec "$@"
}

has_flag() {
  local flag
  for flag in ${flags[@]+"${flags[@]}"}; do
    [[ $flag == "$1" || $flag == "$1"=* ]] && return 0
  done
  return 1
}

# Adds --NAME=VALUE to `flags` unless --NAME is there.
default_flag() {
  has_flag "$1" || flags=("$1=$2" ${flags[@]+"${flags[@]}"})
}

# Installs the project for NVIDIA GPUs, and sets `python`.
install_for_gpus() {
  local venv=${VENV:-$root/.venv}
  python=$venv/bin/python
  [[ -x $python ]] || run "${PYTHON:-python3}" -m venv "$venv"
  run "$python" -m pip install --quiet --editable "${root}[tfds]" "jax[${CUDA:-cuda12}]"
}
