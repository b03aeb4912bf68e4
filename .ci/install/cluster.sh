# etcd and Go's transparency-log packages, for the tests of more than one machine.
set -euo pipefail
. .ci/lib.sh

apt_install golang-go golang-golang-x-mod-dev openssl curl

# Installing the package would start a service, so only its program is taken.
if [ ! -x "$CI_TOOLS/bin/etcd" ]; then
    apt_refresh
    scratch=$(mktemp -d)
    trap 'rm -rf "$scratch"' EXIT
    (cd "$scratch" && apt-get download -qq etcd-server && dpkg-deb -x etcd-server_*.deb .)
    install "$scratch/usr/bin/etcd" "$CI_TOOLS/bin/etcd"
fi
