"""A guarded scratch file system. These tests need root.

A mistake with fanotify can freeze the machine, and a mount namespace does not confine a guard. So only a tmpfs that
the test has mounted is ever guarded, and each guard's process group is killed after a time limit.
"""

import contextlib
import json
import os
import pathlib
import shutil
import signal
import subprocess
import time

from harness import BINARY, ROOT, Site, eventually
from host_kit import SERVICE, as_user

GUARD_SECONDS_MAX = 240
NOBODY = " ".join(as_user(SERVICE.pw_uid, SERVICE.pw_gid))
# Only a file that is older than this is left to the kernel.
PASS_AGE = 2.2
KNOWN = '[freshness]\ndefault = "1s"\nknown = "{}"\n'


class Guard:
    """A running `lazaret guard`, with its standby."""

    def __init__(self, site, arguments, log, binary, env):
        self.site, self.log = site, site.outside(log)
        limited = f'(sleep {GUARD_SECONDS_MAX}; kill -KILL 0) >/dev/null 2>&1 & exec "$@" >>{log} 2>&1'
        command = [*site.enter, "sh", "-c", limited, "sh", binary, "guard", *map(str, arguments)]
        self.process = subprocess.Popen(command, env=site.env | env, start_new_session=True)
        site.guards.append(self)

    def text(self):
        return self.log.read_text() if self.log.exists() else ""

    def says(self, words, times=1):
        eventually(lambda: self.text().count(words) >= times)

    def processes(self):
        """The ids of the guard and its standby, oldest first."""
        listed = subprocess.run(
            ["ps", "-o", "pid=,stat=,comm=", "--sort=start_time,pid", "-s", str(self.process.pid)],
            capture_output=True,
            text=True,
            check=False,
        ).stdout
        rows = map(str.split, listed.splitlines())
        return [int(row[0]) for row in rows if row[2] == "lazaret" and not row[1].startswith("Z")]

    def pair(self):
        """The guard and its standby, once that watches it."""

        def is_watching(process):
            with contextlib.suppress(OSError):
                return "unix_stream" in pathlib.Path(f"/proc/{process}/wchan").read_text()

        return eventually(lambda: len(both := self.processes()) == 2 and is_watching(both[1]) and both)

    def kernel_passes(self):
        listed = pathlib.Path(f"/proc/{self.processes()[0]}/fdinfo").iterdir()
        texts = []
        for path in listed:
            with contextlib.suppress(OSError):
                texts.append(path.read_text())
        return max(text.count("fanotify ino:") for text in texts)

    def stop(self):
        self.process.terminate()
        assert self.process.wait(30) == 0, self.text()

    def kill(self):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()
        eventually(lambda: not self.processes())


class GuardedSite(Site):
    """A site whose commands run in a mount namespace of their own, where `m` is a tmpfs."""

    def __init__(self, folder):
        super().__init__(folder)
        folder.chmod(0o755)
        self.guards, self.others = [], []
        holding = ["unshare", "--mount", "--propagation", "private", "sh", "-c", "echo; exec sleep 900"]
        self.holder = subprocess.Popen(holding, cwd=folder, stdout=subprocess.PIPE)
        self.holder.stdout.readline()
        self.enter = ["nsenter", "--target", str(self.holder.pid), "--mount", "--wd"]
        self.mounted = set()
        self.mount("m", "size=4g")

    def close(self):
        for guard in self.guards:
            guard.kill()
        for process in [*self.others, *(server.process for server in self.servers), self.holder]:
            process.kill()
            process.wait()

    def outside(self, name):
        """The path by which this process reaches what the site's commands call `name`."""
        return pathlib.Path(f"/proc/{self.holder.pid}/cwd") / name

    def mount(self, name, options):
        self.sh(f"mkdir -p {name} && mount -t tmpfs -o {options} scratch {name}")
        self.mounted.add(self.outside(name).stat().st_dev)

    def command(self, arguments):
        return [*self.enter, *super().command(arguments)]

    def sh(self, line, expect=0, timeout=60):
        done = subprocess.run(
            [*self.enter, "sh", "-c", line],
            env=self.env,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=timeout,
            check=False,
        )
        assert expect in (None, done.returncode), (
            f"{line}: exit {done.returncode}\n{done.stdout}{done.stderr}"
        )
        return done

    def background(self, line):
        process = subprocess.Popen(
            [*self.enter, "sh", "-c", f"exec {line}"],
            env=self.env,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        self.others.append(process)
        return process

    def put(self, name, content, mode=0o755):
        path = self.outside(name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        path.chmod(mode)
        return name

    def program(self, name, mark=None):
        """A program that prints its arguments. No other has its bytes, unless it has the same `mark`."""
        return self.put(name, pathlib.Path(shutil.which("echo")).read_bytes() + (mark or name).encode())

    def runs(self, line):
        """Whether `line` printed "ran". If not, that must be because something was not permitted."""
        done = self.sh(f"{line} ran", expect=None)
        assert "ran" in done.stdout.split() or done.stderr, f"{line} failed without a word"
        return "ran" in done.stdout.split()

    def is_refused(self, line):
        return "not permitted" in self.sh(f"{line} ran", expect=None).stderr and not self.runs(line)

    def start_guard(self, *arguments, mounts=("m",), log=None, binary=BINARY, env=None):
        for name in mounts:
            device = self.outside(name).stat().st_dev
            assert device in self.mounted and device not in (os.stat("/").st_dev, ROOT.stat().st_dev)
        log = log or f"guard-{len(self.guards)}.log"
        return Guard(self, [*arguments, "--mount", *mounts], log, binary, env or {})

    def guard(self, *arguments, **options):
        guard = self.start_guard(*arguments, **options)
        eventually(lambda: "guarding" in guard.text() or guard.process.poll() is not None, patience=60)
        assert guard.process.poll() is None, guard.text()
        return guard

    def serve_to_guards(self, port=0):
        """Starts the source, and returns it with the options that make a guard follow it."""
        self.guard_token = getattr(self, "guard_token", None) or self.token("hosts", "audit", "decide")
        server = self.serve(port=port)
        options = ("--ledger", "copy", "--follow", server.url, "--trust", self.ledger_id)
        return server, (*options, "--token", self.guard_token)

    def leave_to_kernel(self, guard, line):
        """Runs `line` until the kernel allows its files without asking."""
        time.sleep(PASS_AGE)
        eventually(lambda: self.runs(line) and guard.kernel_passes())

    def refusals(self, *options):
        return self.json("refusals", *options)["refusals"]

    def hosts(self):
        return self.json("hosts")["hosts"]

    def notes(self):
        """What guards have noted on the chain, oldest first, as (event, after) pairs."""
        found = []
        for path in sorted(
            (self.folder / ".lazaret/content").glob("*/[!.]*"), key=lambda path: path.stat().st_mtime_ns
        ):
            with contextlib.suppress(ValueError):
                note = json.loads(path.read_bytes())
                found += [(note["event"], note.get("after"))] if "event" in note else []
        return found
