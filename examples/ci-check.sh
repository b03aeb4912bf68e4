#!/usr/bin/env bash
# A CI step. It fails if a lock file below the current folder uses anything quarantined (exit 1),
# if one cannot be read (2), or if the ledger cannot be asked (3). Options, such as --strict, are
# passed on to `lazaret check`.
set -euo pipefail
: "${LAZARET_LEDGER:?set it to the URL of the server}"
: "${LAZARET_TRUST:?set it to the ledger id}"
: "${LAZARET_TOKEN:?set it to a token with the role decide}"

files=()
while IFS= read -r -d '' file; do
    files+=(--from "$file")
done < <(find . \( -name .git -o -name node_modules -o -name target -o -name .venv \) -prune -o -type f \
    \( -name Cargo.lock -o -name package-lock.json -o -name uv.lock -o -name poetry.lock \
    -o -name 'requirements*.txt' -o -name '*.cdx.json' \) -print0)

if [ ${#files[@]} -eq 0 ]; then
    echo "no lock file was found below $PWD" >&2
    exit 2
fi
exec lazaret check --action install --consumer ci "${files[@]}" "$@"
