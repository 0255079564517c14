# Sourced by the other scripts, in the repository's root: finds Rust, and makes the Python environment .venv.

export PATH="$PATH:${CARGO_HOME:-$HOME/.cargo}/bin"
if ! command -v cargo >/dev/null; then
  echo "error: cargo was not found; install Rust from https://rustup.rs" >&2
  exit 2
fi
if ! python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
  echo "error: python3 must be Python 3.11 or later" >&2
  exit 2
fi

[ -x .venv/bin/pip ] || python3 -m venv .venv
install_packages() {
  .venv/bin/pip install --quiet --disable-pip-version-check --requirement "$1"
}

target=$(cargo metadata --format-version 1 --no-deps | python3 -c 'import json, sys; print(json.load(sys.stdin)["target_directory"])')
export PYO3_PYTHON="$PWD/.venv/bin/python" PYO3_BUILD_EXTENSION_MODULE=1
# The other solvers get one thread.
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

# Puts the Python package together from a build, since a wheel would compile everything a second time.
stage_package() {
  local build="$target/$1" suffix=so
  [ "$(uname)" != Darwin ] || suffix=dylib
  rm -rf "$build/python"
  mkdir -p "$build/python"
  cp -R python/treempc "$build/python/"
  cp "$build/lib_native.$suffix" "$build/python/treempc/_native.abi3.so"
  export PYTHONPATH="$build/python:$PWD" TREEMPC_BINARY="$build/treempc"
}
