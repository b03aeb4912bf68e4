# A small Debian system with its own kernel, and the emulator that boots it.
apt_install qemu-system-x86 debootstrap e2fsprogs
if [ ! -d "$CI_TOOLS/guest" ]; then
    rm -rf "$CI_TOOLS/guest.partial"
    debootstrap --variant=minbase --include=systemd-sysv,udev,kmod,linux-image-cloud-amd64 bookworm "$CI_TOOLS/guest.partial" >/dev/null
    mv "$CI_TOOLS/guest.partial" "$CI_TOOLS/guest"
fi
