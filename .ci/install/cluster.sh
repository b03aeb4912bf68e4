# Two releases of etcd and Go's transparency-log packages, for the tests of more than one machine.
set -euo pipefail
. .ci/lib.sh

apt_install golang-go golang-golang-x-mod-dev openssl curl

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# Installing the package would start a service, so only its program is taken. Other arguments go to apt-get.
take_etcd() {
    local place=$(mktemp -d -p "$scratch")
    (cd "$place" && apt-get "${@:2}" download -qq etcd-server && dpkg-deb -x etcd-server_*.deb .)
    install -D "$place/usr/bin/etcd" "$1"
}

if [ ! -x "$CI_TOOLS/bin/etcd" ]; then
    apt_refresh
    take_etcd "$CI_TOOLS/bin/etcd"
fi

# Debian 14 has a release that lets only root compact. Its package list is kept apart from the system's.
if [ ! -x "$CI_TOOLS/bin/etcd-current" ]; then
    apt_refresh
    mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n 1p)
    echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror forky main" >"$scratch/sources.list"
    mkdir -p "$scratch/lists/partial"
    apart=(-o Dir::Etc::SourceList="$scratch/sources.list" -o Dir::Etc::SourceParts=-
        -o Dir::State::Lists="$scratch/lists" -o Dir::Cache="$scratch" -o Acquire::Languages=none)
    apt-get "${apart[@]}" update -qq
    take_etcd "$CI_TOOLS/bin/etcd-current" "${apart[@]}"
fi
