#!/usr/bin/env bash
# Usage: fuzz/run.sh [SECONDS [TARGET...]]. By default every target runs for ten minutes.
set -euo pipefail
cd "$(dirname "$0")"
command -v cargo-fuzz >/dev/null || cargo install --locked cargo-fuzz
seconds=${1:-600}
targets=("${@:2}")
((${#targets[@]})) || mapfile -t targets < <(cargo fuzz list)
for target in "${targets[@]}"; do
    mkdir -p "corpus/$target"
    # The library has no `unsafe`, so a sanitizer would only slow it down and need a nightly Rust.
    GRIDWAVE_FUZZ_SEEDS=$PWD/corpus/$target cargo fuzz run --sanitizer none "$target" -- \
        -max_total_time="$seconds" -rss_limit_mb=1024 -malloc_limit_mb=512 -timeout=20 -max_len=16384
done
