# Sourced by the other scripts, from the project's root.

BUILD_PACKAGES=(g++ cmake ninja-build libtbb-dev libeigen3-dev libboost-dev libhwy-dev
  librandom123-dev libfast-float-dev libfmt-dev libcli11-dev nlohmann-json3-dev
  zlib1g-dev libbz2-dev liblzma-dev libzstd-dev libutf8proc-dev)
TEST_PACKAGES=(catch2 libbenchmark-dev libnlopt-cxx-dev git zstd python3 python3-venv python3-dev
  libopenmpi-dev openmpi-bin dpkg-dev file)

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

# configure DIRECTORY [CMake options]. A new directory compiles several files as one, which
# halves a build from cold; -DCMAKE_UNITY_BUILD=OFF suits editing better.
configure() {
  local directory=$1 fresh=(-G Ninja -DCMAKE_UNITY_BUILD=ON -DCMAKE_UNITY_BUILD_BATCH_SIZE=12)
  shift
  [ ! -f "$directory/CMakeCache.txt" ] || fresh=()
  cmake -S . -B "$directory" "${fresh[@]}" --log-level=WARNING "$@"
}

build() {
  cmake --build "$@" --parallel "$(nproc)"
}

# need_python [pip's arguments], in the environment build/venv.
need_python() {
  [ -x build/venv/bin/pip ] || python3 -m venv build/venv
  build/venv/bin/pip install -q --disable-pip-version-check --no-compile "$@"
}

LLVM=19

# Version 19 where the system has it, else the newest that it has.
need_llvm() {
  if ! installed "clang-$LLVM"; then
    update_package_lists
    apt-cache show "clang-$LLVM" >/dev/null 2>&1 ||
      LLVM=$(apt-cache pkgnames clang-tidy- | sed 's/.*-//' | sort -n | tail -n 1)
  fi
  local name names=()
  for name; do
    [[ $name == *VERSION* ]] || name+=-VERSION
    names+=("${name/VERSION/$LLVM}")
  done
  need "${names[@]}"
}

# configure_clang DIRECTORY SANITIZERS [CMake options]. A second compiler's warnings, on a few
# large files so that headers are parsed only a few times.
configure_clang() {
  need_llvm clang libclang-rt-VERSION-dev
  configure "$1" -DCMAKE_CXX_COMPILER="clang++-$LLVM" -DCMAKE_BUILD_TYPE=None \
    -DCMAKE_CXX_FLAGS="-O1 -gline-tables-only $2 -fno-sanitize-recover=all" \
    -DCMAKE_UNITY_BUILD_BATCH_SIZE=24 -DCMAKE_DISABLE_PRECOMPILE_HEADERS=ON \
    -DCMAKE_EXPORT_COMPILE_COMMANDS=ON -DRISKMIN_WERROR=ON "${@:3}"
}
