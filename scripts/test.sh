#!/usr/bin/env bash
# Runs all the tests, after installing what they need. Arguments go to `cargo test`.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/set-up.sh
cargo test --locked --all-features --lib --tests "$@"
cargo test --locked --all-features --doc
for example in examples/*.rs; do
    cargo run --quiet --locked --all-features --example "$(basename "$example" .rs)"
done
# The bindings, installed into the tests' environment and built as the other tests are.
VIRTUAL_ENV=$venv "$venv/bin/maturin" develop --quiet --profile dev --features soapy
"$venv/bin/pytest" --quiet
