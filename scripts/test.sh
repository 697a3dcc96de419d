#!/usr/bin/env bash
# Runs all the tests, after installing what they need. Arguments go to `cargo test`.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/set-up.sh
# With one selection of packages and features throughout, the library is compiled only once.
everything=(--locked --workspace --all-features)
export PYO3_PYTHON=$GRIDWAVE_PYTHON PYO3_BUILD_EXTENSION_MODULE=1
cargo build "${everything[@]}" --lib --bins --tests --examples
[[ " $* " == *" -- "* ]] || set -- "$@" --
# Tests that need something from outside are marked as ignored. They run here if it is at hand.
lacking=()
[[ -n ${GRIDWAVE_RECORDINGS:-} ]] || lacking+=(lte_recordings::)
[[ -n ${GRIDWAVE_UNSHARE:-} ]] || lacking+=(network_namespaces)
for name in ${lacking[@]+"${lacking[@]}"}; do
    # This lists them as ignored, with what they need.
    cargo test "${everything[@]}" --test cli "$name"
    set -- "$@" --skip "$name"
done
cargo test "${everything[@]}" --tests "$@" --include-ignored
cargo test "${everything[@]}" --doc
built=${CARGO_TARGET_DIR:-target}/debug
for example in examples/*.rs; do
    "$built/examples/$(basename "$example" .rs)"
done
[[ $OSTYPE == darwin* ]] && suffix=dylib || suffix=so
install "$built/lib_native.$suffix" python/gridwave/_native.abi3.so
PYTHONPATH=$PWD/python "$venv/bin/pytest" --quiet
