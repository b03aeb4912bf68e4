"""A whole host under `guard --all`, with the shipped systemd units. pytest collects this file only when it is named.

That could freeze a machine, so it happens only in an emulated one.
"""

import json
import shutil
import subprocess
import time

import pytest
from harness import BINARY, ROOT, eventually
from virtual_machine import Machine, fresh_system

FRESHNESS = 10
REFUSED = "Operation not permitted"
LIBRARIES = "/usr/lib/x86_64-linux-gnu"


@pytest.fixture
def machine(site):
    """Its own server writes the ledger, and its guard follows that. /opt/held is held."""
    site.init(f'[freshness]\ndefault = "{FRESHNESS}s"\nknown = "1d"\n')
    system = fresh_system(site.folder / "system")
    for name in ["held", "free", "unseen"]:
        (system / "opt" / name).write_bytes((system / "usr/bin/echo").read_bytes() + name.encode())
        (system / "opt" / name).chmod(0o755)
    site.issue(system / "opt/held")
    token = site.token("hosts", "audit", "decide")
    shutil.copy(BINARY, system / "usr/local/bin/lazaret")
    shutil.copytree(site.folder / ".lazaret", system / "var/lib/lazaret")
    for name in ["ana", "ben"]:
        shutil.copy(site.folder / name, system / "root")
    for unit in ["lazaret", "lazaret-guard"]:
        shutil.copy(ROOT / f"examples/{unit}.service", system / "etc/systemd/system")
    site.write("system/etc/lazaret/server.toml", "")
    settings = f"SOURCE=http://127.0.0.1:8470\nLAZARET_TRUST={site.ledger_id}\nLAZARET_TOKEN={token}\n"
    site.write("system/etc/lazaret/guard.env", settings).chmod(0o600)
    site.write("system/etc/profile.d/lazaret.sh", "export LAZARET_LEDGER=/var/lib/lazaret\n")
    prepare = "useradd --system lazaret && chown -R lazaret: /var/lib/lazaret && systemctl -q enable lazaret lazaret-guard"
    subprocess.run(["chroot", system, "sh", "-c", prepare], check=True, env={"PATH": "/usr/sbin:/usr/bin"})
    machine = Machine(system)
    yield machine
    machine.pull_plug()
    shutil.rmtree(system)
    machine.disk.unlink()


def test_a_whole_host_boots_refuses_loses_its_ledger_and_is_recovered(machine):
    sh = machine.sh

    def runs(line):
        printed = sh(f"{line} ran", expect=None)
        assert "ran" in printed.split() or REFUSED in printed, printed
        return REFUSED not in printed

    def host():
        return json.loads(sh("lazaret hosts --json"))["hosts"][0]

    def wait_for_guard():
        eventually(lambda: sh("systemctl is-active lazaret-guard", expect=None) == "active\n", patience=180)

    machine.boot()
    wait_for_guard()
    assert (
        runs("/opt/free")
        and not runs("/opt/held")
        and not runs(f"{LIBRARIES}/ld-linux-x86-64.so.2 /opt/held")
    )
    assert "held by" not in sh("lazaret why /opt/free") and "under test" in sh("lazaret why /opt/held")
    eventually(lambda: "guest:/opt/held, by /usr/bin/bash" in sh("lazaret refusals"))
    assert host()["state"] == "guarding"

    # Later mounts: a tmpfs here, an overlay, and a tmpfs in another namespace. Each gets the held bytes by editing.
    make_held = "head -c -4 /opt/free > {0} && printf held >> {0} && chmod +x {0}".format
    sh(f"mount -t tmpfs later /mnt && sleep 1 && {make_held('/mnt/tool')}")
    assert not runs("/mnt/tool")
    sh(
        "mkdir /mnt/{upper,work,merged} && mount -t overlay o -o lowerdir=/opt,upperdir=/mnt/upper,workdir=/mnt/work /mnt/merged"
    )
    sh("sleep 1")
    assert runs("/mnt/merged/free") and not runs("/mnt/merged/held")
    assert not runs(
        f"unshare --mount sh -c 'mount -t tmpfs own /srv && sleep 3 && {make_held('/srv/tool')} && /srv/tool ran'"
    )

    # Neither a restart nor a crash lets it through.
    sh("(while [ ! -e /run/enough ]; do /opt/held ran; done > /run/outcome 2>&1 &)")
    sh("systemctl restart lazaret-guard")
    sh("systemctl kill --kill-whom=main --signal=KILL lazaret-guard && sleep 3")
    wait_for_guard()
    sh("touch /run/enough")
    sh("grep -q 'not permitted' /run/outcome && ! grep -qx ran /run/outcome")
    assert (host()["state"], host()["gaps"]) == ("guarding", 0)

    # Without its source, it allows what it had cleared, and that is enough to start the source again.
    sh("systemctl stop lazaret")
    time.sleep(FRESHNESS + 1)
    assert runs("/opt/free") and not runs("/opt/unseen") and not runs("/opt/held")
    assert "no fresh head" in sh("lazaret why /opt/unseen")
    sh("systemctl start lazaret")
    eventually(lambda: runs("/opt/unseen"), patience=120)

    # It boots with its source gone, on what it had cleared, and root can log in.
    sh("systemctl disable lazaret")
    machine.power_off()
    machine.boot()
    wait_for_guard()
    assert runs("/opt/free") and not runs("/opt/held")
    sh("systemctl enable --now lazaret")
    eventually(lambda: host()["gaps"] == 1 and host()["state"] == "guarding", patience=120)

    # These stop every program but Lazaret, which is all that a release takes.
    for subject in [f"{LIBRARIES}/libc.so.6", f"{LIBRARIES}/ld-linux-x86-64.so.2", "action:execute"]:
        quarantine = json.loads(sh(f"lazaret --json --key ana issue {subject} --reason mistake"))[
            "quarantine"
        ]
        eventually(lambda: "ran" not in sh("/opt/free ran", expect=None).split())
        for step in ["ana approve", "ben approve", "ben release"]:
            sh(f"lazaret --key {step} {quarantine}")
        eventually(lambda: "ran" in sh("/opt/free ran", expect=None).split())

    # With no shell left, the kernel's command line is the way back in, and the chain shows the gap.
    sh("sync; lazaret --key ana issue action:execute --reason mistake")
    machine.pull_plug()
    machine.boot("lazaret.guard=off")
    assert runs("/opt/held")
    for step in ["ana approve", "ben approve", "ben release"]:
        sh(f"lazaret --key {step} action:execute")
    machine.power_off()
    machine.boot()
    wait_for_guard()
    assert runs("/opt/free") and not runs("/opt/held")
    eventually(lambda: host()["gaps"] == 2 and not host()["last_gap"]["stop_noted"], patience=120)
    assert "`known` does not cover" in sh("journalctl --boot --unit lazaret-guard")
    assert "VALID" in sh("lazaret verify")
