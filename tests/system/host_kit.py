"""A second user, private mounts and raw processes. These tests need root."""

import os
import pwd
import re
import shutil
import subprocess

from harness import BINARY, Site, eventually

SERVICE = pwd.getpwnam("nobody")
RULES = '[{"id": "ticket", "kind": "pattern", "pattern": "glob:TICKET-*"}]'


def start(site, *arguments, before=(), binary=BINARY, **options):
    """Starts a command under the words `before`, with its output in pipes unless `options` say otherwise."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "env": site.env} | options
    return subprocess.Popen([*before, binary, *map(str, arguments)], cwd=site.folder, text=True, **options)


def finish(process, expect=0):
    try:
        stdout, stderr = process.communicate(timeout=120)
    finally:
        process.kill()
    assert expect in (None, process.returncode), f"exit {process.returncode}\n{stdout}\n{stderr}"
    return subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)


def as_user(uid, gid):
    return ["setpriv", f"--reuid={uid}", f"--regid={gid}", "--clear-groups"]


def on_read_only_mount(source, mounted):
    """Words that run a command where `source` is also mounted read-only at `mounted`."""
    script = 'mount --bind "$1" "$2" && mount -o remount,ro,bind "$2" && shift 2 && exec "$@"'
    return ["unshare", "--mount", "sh", "-c", script, "sh", source, mounted]


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


class Host(Site):
    """A site that other users can enter, where `nobody` owns the ledger's folder and runs the service."""

    def __init__(self, folder):
        super().__init__(folder)
        folder.chmod(0o755)
        # The build's own folder may be closed to other users.
        self.binary = shutil.copy(BINARY, folder / "lazaret")
        self.ledger = self.owned_folder(".lazaret")
        self.processes = []

    def owned_folder(self, name):
        path = self.folder / name
        path.mkdir(mode=0o700)
        os.chown(path, SERVICE.pw_uid, SERVICE.pw_gid)
        return path

    def start_as(self, *arguments, uid=SERVICE.pw_uid, **options):
        return start(self, *arguments, before=as_user(uid, SERVICE.pw_gid), binary=self.binary, **options)

    def run_as(self, *arguments, expect=0, **options):
        return finish(self.start_as(*arguments, **options), expect)

    def serve_as_owner(self):
        """Returns the process and its port."""
        log = self.folder / f"service-{len(self.processes)}.log"
        with log.open("w") as file:
            process = self.start_as("serve", "--listen", "127.0.0.1:0", stdout=file, stderr=file)
        self.processes.append(process)

        def port():
            assert process.poll() is None, log.read_text()
            return re.search(r"listening on http://127\.0\.0\.1:(\d+)", log.read_text())

        return process, int(eventually(port, patience=60)[1])

    def strangers(self, folder=None):
        """Whatever in the ledger's folder is not the service's."""
        owners = {path: path.lstat() for path in (folder or self.ledger).rglob("*")}
        service = (SERVICE.pw_uid, SERVICE.pw_gid)
        return [path for path, found in owners.items() if (found.st_uid, found.st_gid) != service]
