"""A Debian system under qemu, with no network, driven through its serial console."""

import os
import re
import signal
import subprocess
import threading

from harness import ROOT, eventually

SECONDS_MAX = 1_200
AUTOLOGIN = "[Service]\nExecStart=\nExecStart=-/sbin/agetty --autologin root %I 115200 dumb\n"


def fresh_system(folder):
    """Makes `folder` a copy of the system, where root is logged in at the console."""
    script = '. .ci/lib.sh; . .ci/install/guest.sh; cp -a "$CI_TOOLS/guest" "$1"'
    subprocess.run(["bash", "-euo", "pipefail", "-c", script, "install", folder], cwd=ROOT, check=True)
    settings = folder / "etc/systemd/system/serial-getty@ttyS0.service.d"
    settings.mkdir()
    (settings / "login.conf").write_text(AUTOLOGIN)
    (folder / "etc/hostname").write_text("guest\n")
    (folder / "etc/fstab").write_text("/dev/vda / ext4 defaults 0 0\n")
    return folder


class Machine:
    def __init__(self, system):
        self.boot_files, self.disk = system / "boot", system.with_suffix(".disk")
        subprocess.run(["/sbin/mke2fs", "-q", "-t", "ext4", "-d", system, self.disk, "2G"], check=True)
        self.process, self.shown, self.count = None, bytearray(), 0

    def boot(self, *kernel_words):
        """Returns once root has a shell."""
        kernel, ramdisk = (next(self.boot_files.glob(f"{name}-*")) for name in ["vmlinuz", "initrd.img"])
        command = [
            *(
                "timeout",
                "--foreground",
                "-s",
                "KILL",
                str(SECONDS_MAX),
                "qemu-system-x86_64",
                "-accel",
                "tcg",
                "-cpu",
                "max",
            ),
            *(
                "-m",
                "1024",
                "-smp",
                "2",
                "-nic",
                "none",
                "-display",
                "none",
                "-serial",
                "stdio",
                "-no-reboot",
            ),
            *("-drive", f"file={self.disk},format=raw,if=virtio", "-kernel", kernel, "-initrd", ramdisk),
            *("-append", " ".join(["root=/dev/vda", "console=ttyS0", "quiet", *kernel_words])),
        ]
        self.shown = bytearray()
        self.process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True
        )
        threading.Thread(target=self._watch, args=(self.process, self.shown), daemon=True).start()
        self.wait_for(r"root@guest:~# ", patience=240)
        self.sh("stty -echo; PS1=; export SYSTEMD_PAGER= SYSTEMD_COLORS=0")

    @staticmethod
    def _watch(process, shown):
        while piece := os.read(process.stdout.fileno(), 65_536):
            shown += piece

    def text(self):
        return self.shown.decode(errors="replace").replace("\r", "")

    def wait_for(self, pattern, patience):
        try:
            return eventually(lambda: re.search(pattern, self.text(), re.DOTALL), patience)
        except AssertionError:
            raise AssertionError(f"the console never showed {pattern!r}:\n{self.text()[-4_000:]}") from None

    def type(self, line):
        self.process.stdin.write(line.encode() + b"\n")
        self.process.stdin.flush()

    def sh(self, line, expect=0):
        """Runs `line` in root's shell, and gives what it printed."""
        self.count += 1
        self.type(f'echo "<"{self.count}; {line}; echo "{self.count}>"$?.')
        printed, code = self.wait_for(rf"<{self.count}\n(.*){self.count}>(\d+)\.", patience=180).groups()
        assert expect in (None, int(code)), f"{line}: exit {code}\n{printed}"
        return printed

    def power_off(self):
        self.type("systemctl poweroff")
        assert self.process.wait(240) == 0

    def pull_plug(self):
        if self.process and self.process.poll() is None:
            # Its time is up, so `timeout` kills qemu, and ends only once that has let go of the disk.
            self.process.send_signal(signal.SIGALRM)
            self.process.wait()
