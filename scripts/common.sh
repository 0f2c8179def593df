# Sourced by the other scripts, from the project's root.

BUILD_PACKAGES=(g++ cmake ninja-build libtbb-dev libeigen3-dev libboost-dev libhwy-dev
  librandom123-dev libfast-float-dev libfmt-dev libcli11-dev nlohmann-json3-dev)
TEST_PACKAGES=(catch2 libbenchmark-dev git python3 python3-venv)

as_root() {
  if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

installed() {
  [ "$(dpkg-query -W -f='${db:Status-Status}\n' "$1" 2>/dev/null | head -n 1)" = installed ]
}

update_package_lists() {
  [ -n "${lists_updated:-}" ] || as_root apt-get update -qq
  lists_updated=1
}

# Installs those of the named packages that are missing.
need() {
  if ! command -v apt-get >/dev/null; then
    echo "This is not Debian or Ubuntu. Assuming the equivalents of: $*" >&2
    return
  fi
  local missing=() package
  for package; do installed "$package" || missing+=("$package"); done
  [ ${#missing[@]} -gt 0 ] || return 0
  echo "Installing ${missing[*]}" >&2
  update_package_lists
  # Newer releases have renamed Catch2's package.
  if ! apt-cache show catch2 2>/dev/null | grep '^Version' >/dev/null; then
    missing=("${missing[@]/#catch2/libcatch2-dev}")
  fi
  as_root env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

# configure DIRECTORY [CMake options]. A directory that exists keeps its generator.
configure() {
  local directory=$1 generator=(-G Ninja)
  shift
  [ ! -f "$directory/CMakeCache.txt" ] || generator=()
  cmake -S . -B "$directory" "${generator[@]}" --log-level=WARNING "$@"
}

build() {
  cmake --build "$@" --parallel "$(nproc)"
}
