# Shared by .ci/run and the scripts in .ci/install. Sourcing it puts the installed tools on PATH.
export CI_TOOLS="${CI_TOOLS:-$HOME/.cache/lazaret-ci}"
export PATH="$CI_TOOLS/venv/bin:$CI_TOOLS/bin:$PATH:/usr/sbin"
mkdir -p "$CI_TOOLS/bin"

apt_refresh() {
    [ -n "$(find "$CI_TOOLS/apt-updated" -mmin -240 2>/dev/null)" ] || { apt-get update -qq && touch "$CI_TOOLS/apt-updated"; }
}

apt_install() {
    dpkg -s "$@" >/dev/null 2>&1 && return
    apt_refresh
    DEBIAN_FRONTEND=noninteractive apt-get -o DPkg::Lock::Timeout=300 install -qq -y --no-install-recommends "$@"
}

pip_install() {
    [ -x "$CI_TOOLS/venv/bin/pip" ] || python3 -m venv "$CI_TOOLS/venv"
    "$CI_TOOLS/venv/bin/pip" install --quiet "$@"
}

# Takes one program, as NAME=VERSION, from conda-forge. A second argument names the program if that differs, and a third its folder.
conda_install() {
    local name=${2:-${1%%=*}} prefix="$CI_TOOLS/conda/${1/=/-}"
    [ -x "$prefix/${3:-bin}/$name" ] || micromamba create --quiet --yes --prefix "$prefix" --override-channels --channel conda-forge "$1"
    ln -sf "$prefix/${3:-bin}/$name" "$CI_TOOLS/bin/$name"
}
