#!/usr/bin/env bash
# A CI step. It fails if a dependency file below the current folder uses anything quarantined (exit 1),
# or else if one cannot be read (2), or if the ledger cannot be asked (3). Options, such as --strict,
# are passed on to `lazaret check`.
set -euo pipefail
: "${LAZARET_LEDGER:?set it to the URL of the server}"
: "${LAZARET_TRUST:?set it to the ledger id}"
: "${LAZARET_TOKEN:?set it to a token with the role decide}"

read_formats=(
    Cargo.lock package-lock.json npm-shrinkwrap.json uv.lock poetry.lock pdm.lock
    '*requirements*.txt' 'constraints*.txt' '*.cdx.json' bom.json sbom.json '*.bom.json' '*.sbom.json'
)
# Lazaret refuses these by name. Passing over one would call its packages allowed.
unread_formats=(
    yarn.lock pnpm-lock.yaml bun.lock bun.lockb deno.lock
    pylock.toml 'pylock.*.toml' Pipfile.lock conda-lock.yml pixi.lock environment.yml environment.yaml
    go.mod go.sum go.work.sum Gopkg.lock Gemfile.lock gems.locked composer.lock
    '*gradle.lockfile' build.gradle build.gradle.kts verification-metadata.xml pom.xml maven_install.json
    packages.lock.json packages.config '*.csproj' '*.fsproj' '*.vbproj' paket.lock
    Podfile.lock Package.resolved Cartfile.resolved pubspec.lock mix.lock rebar.lock
    cabal.project.freeze stack.yaml.lock conan.lock vcpkg.json renv.lock cpanfile.snapshot
    bom.xml '*.cdx.xml' '*.spdx' '*.spdx.json' '*.spdx.yaml'
)
wanted=(-path '*/requirements/*.txt')
for name in "${read_formats[@]}" "${unread_formats[@]}"; do
    wanted+=(-o -name "$name")
done

found=$(mktemp)
trap 'rm -f "$found"' EXIT
# A folder that cannot be searched may hold a lock file.
find . \( -name .git -o -name node_modules -o -name target -o -name .venv \) -prune \
    -o ! -type d \( "${wanted[@]}" \) -print0 >"$found" || exit 2
files=()
while IFS= read -r -d '' file; do
    files+=("--from=$file")
done <"$found"
if [ ${#files[@]} -eq 0 ]; then
    echo "no lock file was found below $PWD" >&2
    exit 2
fi

# A manifest names no exact versions, so only a lock file can be checked in its place.
find . \( -name .git -o -name node_modules -o -name target -o -name .venv \) -prune -o ! -type d \
    \( -name package.json -o -name pyproject.toml -o -name setup.py -o -name Pipfile -o -name Cargo.toml \
    -o -name Gemfile -o -name composer.json \) -printf 'not checked, unless a lock file covers it: %p\n' >&2 || exit 2

check() {
    lazaret check --action install --consumer ci "$@"
}

status=0
check "${files[@]}" "$@" || status=$?
if [ $status -ne 2 ] || [ ${#files[@]} -eq 1 ]; then
    exit $status
fi

# One file that cannot be read stops the whole check, and must not hide what the others hold.
echo "Checking each file by itself:" >&2
for file in "${files[@]}"; do
    check "$file" "$@" || case $? in
        1) status=1 ;;
        2) ;;
        *) exit 3 ;;
    esac
done
exit $status
