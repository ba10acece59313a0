# shellcheck shell=bash
# What the scripts in this folder share.
set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
jobs=${JOBS:-$(nproc)}  # compilers at once

say() { printf '%s\n' "$*" >&2; }

as_root() {
  if ((EUID == 0)); then
    "$@"
  elif command -v sudo >/dev/null; then
    sudo "$@"
  else
    say "That needs root or sudo."
    exit 1
  fi
}

is_installed() {
  local package
  for package; do
    [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) != installed* ]] || return 0
  done
  return 1
}

# The first of the packages that apt can install, or else the last.
first_available() {
  while (($# > 1)) && [[ $(LC_ALL=C apt-cache policy "^$1\$") != *Candidate:\ [0-9]* ]]; do shift; done
  echo "$1"
}

# install_packages SECTION...: installs what is missing from those sections of packages.txt.
install_packages() {
  local choices missing=()
  if ! command -v dpkg-query >/dev/null; then
    say "This is not Debian: install the equivalents of tools/packages.txt ($*) yourself."
    return
  fi
  while IFS=' |' read -ra choices; do
    is_installed "${choices[@]}" && continue
    ((${#missing[@]})) || as_root apt-get update -qq </dev/null >&2
    missing+=("$(first_available "${choices[@]}")")
  done < <(awk -v wanted=" $* " '/^\[/ { on = index(wanted, " " substr($0, 2, length($0) - 2) " "); next }
                                 on && /^[a-z]/' "$root/tools/packages.txt")
  ((${#missing[@]})) || return 0
  say "Installing Debian packages: ${missing[*]}"
  as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
    "${missing[@]}" </dev/null >&2
}

# build_in FOLDER "TARGET..." CMAKE_OPTION...
build_in() {
  local folder=$root/$1 targets
  read -ra targets <<<"$2"
  shift 2
  cmake -S "$root" -B "$folder" -G Ninja --log-level=WARNING "$@" >&2
  cmake --build "$folder" --parallel "$jobs" --target "${targets[@]}" >&2
}

# run_stages NAME...: runs each function stage_NAME, also after one has failed, and sums up.
run_stages() {
  local stage started status failed=0 summary=""
  for stage; do
    say "== $stage"
    started=$SECONDS
    set +e
    (set -e; "stage_$stage")
    status=$?
    set -e
    ((status == 0)) || failed=1
    summary+=$'\n'"$stage: $( ((status == 0)) && echo passed || echo FAILED) in $((SECONDS - started)) s"
  done
  say "$summary"
  return "$failed"
}
