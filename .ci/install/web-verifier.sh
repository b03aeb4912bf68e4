# The page that verifies in a browser is built by one exact compiler, so that its digest can be compared.
prefix="$CI_TOOLS/conda/rust-wasm-1.96.0"
[ -d "$prefix/lib/rustlib/wasm32-unknown-unknown" ] ||
    micromamba create --quiet --yes --prefix "$prefix" --override-channels --channel conda-forge rust=1.96.0 rust-std-wasm32-unknown-unknown=1.96.0
ln -sfn "$prefix" "$CI_TOOLS/rust-wasm"
