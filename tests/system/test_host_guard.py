"""What the host guard refuses, with the real kernel."""

import pathlib
import re
import shutil
import subprocess
import time

import pytest
from guard_kit import GUARD_SECONDS_MAX, NOBODY, PASS_AGE
from harness import BINARY, eventually

PYTHON = "/usr/bin/python3"
LIBRARY = '#include <stdio.h>\n__attribute__((constructor)) void start(void) { puts("ran"); }\n'


def loader():
    return re.search(r"/\S*/ld-linux\S*", subprocess.check_output(["ldd", shutil.which("echo")], text=True))[
        0
    ]


def test_a_held_file_is_refused_however_it_is_started_and_runs_once_two_keys_release_it(guarded):
    site = guarded.init()
    held = [
        site.program("m/lower/tool"),
        site.put("m/script.sh", "#!/bin/sh\necho ran\n"),
        site.put("m/script.py", "print('ran')\n", 0o644),
        # Nothing about these three says that they are code.
        site.put("m/notes.txt", "echo ran\n", 0o644),
        site.put("m/image.png", b"#\x89PNG\x01\x02\nprint 'ran';\n__END__\n\0\0\0", 0o644),
        "m/archive",
        "m/libheld.so",
    ]
    site.put("app/__main__.py", "print('ran')\n")
    site.put("library.c", LIBRARY)
    site.put("main.c", "int main(void) { return 0; }\n")
    site.sh(f"{PYTHON} -m zipapp app -o m/archive && cc -shared -fPIC -o m/libheld.so library.c")
    site.sh("cc -o linked main.c -Wl,--no-as-needed -Lm -lheld -Wl,-rpath,$PWD/m")
    site.sh(
        "cp m/lower/tool m/copy && ln m/lower/tool m/link && ln -s lower/tool m/alias && cp m/copy outside"
    )
    site.sh("mkdir elsewhere merged && mkdir m/upper m/work")
    site.put("m/caller", '#!/bin/sh\nm/lower/tool "$@"\n')
    overlay = "mount -t overlay o -o lowerdir=m/lower,upperdir=m/upper,workdir=m/work merged"
    ways = [
        "m/lower/tool",
        "m/copy",
        "m/link",
        "m/alias",
        "rm -f m/late && cp outside m/late && m/late",
        f"{loader()} m/lower/tool",
        "m/caller",
        f"{NOBODY} m/lower/tool",
        "unshare --mount sh -c 'mount --bind m/lower elsewhere && elsewhere/tool ran'",
        f"unshare --mount sh -c '{overlay} && merged/tool ran'",
        "m/script.sh",
        "sh m/script.sh",
        "cat m/script.sh | sh -s",
        f"{PYTHON} m/script.py",
        f"PYTHONPATH=m {PYTHON} -B -c 'import script'",
        "sh m/notes.txt",
        "perl m/image.png",
        f"{PYTHON} m/archive",
        "./linked",
        f"{PYTHON} -c 'import ctypes; ctypes.CDLL(\"m/libheld.so\")'",
        "LD_PRELOAD=m/libheld.so /bin/true",
    ]
    guard = site.guard()
    site.leave_to_kernel(guard, "m/lower/tool")
    assert [way for way in ways * 3 if not site.runs(way)] == []

    quarantines = [site.issue(name) for name in held]
    for way in ways:
        before = len(site.refusals("--limit", "1000"))
        assert not site.runs(way), way
        assert len(site.refusals("--limit", "1000")) > before, f"{way} failed, and not because of the guard"

    for quarantine in quarantines:
        site.run("--key", "ana", "approve", quarantine)
    assert not any(map(site.runs, ways)), "one key releases nothing"
    for quarantine in quarantines:
        site.run("--key", "ben", "approve", quarantine)
        site.run("--key", "ben", "release", quarantine)
    assert [way for way in ways if not site.runs(way)] == []


OVERWRITE = """
import mmap, os, sys
how, name = sys.argv[1:]
held = open("held", "rb").read()
before = os.stat(name)
if how == "write":
    with open(name, "r+b") as file:
        file.write(held)
    os.utime(name, ns=(before.st_atime_ns, before.st_mtime_ns))
elif how == "rename":
    with open(name + ".new", "wb") as file:
        file.write(held)
    os.chmod(name + ".new", 0o755)
    os.rename(name + ".new", name)
else:
    with open(name, "r+b") as file:
        mapping = mmap.mmap(file.fileno(), 0)
    if how == "mapping kept":
        # The file is cleared once more while nothing but the mapping can write to it.
        for _ in range(3):
            os.system(f"sh {name}")
    mapping[:] = held
    if how == "mapping kept":
        print("then", flush=True)
        os.system(f"sh {name}")
"""


@pytest.mark.parametrize("owner", ["nobody", "root", "root, then nobody"])
def test_a_cleared_file_that_is_overwritten_with_held_bytes_is_refused(guarded, owner):
    site = guarded.init()
    site.put("overwrite.py", OVERWRITE)
    site.issue(site.put("held", "#!/bin/sh\necho ran # held\n"))
    ways = {"write": "m/a", "rename": "m/b", "mapping": "m/c", "mapping kept": "m/d"}
    for name in [*ways.values(), "m/roots"]:
        site.put(name, "#!/bin/sh\necho ran # good\n")
    site.sh("chmod 777 m" + (" && chown nobody m/?" if owner == "nobody" else ""))
    guard = site.guard()
    site.leave_to_kernel(guard, "m/roots")
    for how, name in ways.items():
        assert all(site.runs(name) for _ in range(3))
        if owner == "root, then nobody":
            site.sh(f"chown nobody {name}")
        # Root can keep a mapping of a file that the kernel allows unasked, and root can stop the guard too.
        if (owner, how) != ("root", "mapping kept"):
            done = site.sh(f"{'' if owner == 'root' else NOBODY} {PYTHON} overwrite.py '{how}' {name}")
            assert how != "mapping kept" or done.stdout.split() == ["ran", "ran", "ran", "then"]
            assert site.is_refused(name) and site.is_refused(f"sh {name}"), how


LOOP = """
import os, sys, time
results = []
while not os.path.exists("enough"):
    began = time.monotonic()
    try:
        os.waitpid(os.posix_spawn(sys.argv[1], ["true"], {}), 0)
        results.append((began, True, time.monotonic()))
    except PermissionError:
        results.append((began, False, time.monotonic()))
    if len(results) == 3:
        print(flush=True)
print(max(began for began, ran, _ in results if ran), max(began for began, *_ in results))
print(max(ended - began for began, _, ended in results))
"""


@pytest.mark.parametrize("owner", ["root", "nobody"])
def test_none_of_64_looping_starters_succeeds_once_the_issuance_is_acknowledged(guarded, owner):
    site = guarded.init()
    site.put("m/tool", pathlib.Path("/bin/true").read_bytes() + b"looped")
    site.put("loop.py", LOOP)
    site.sh(f"chown {owner} m/tool")
    site.run("--key", "ana", "issue", "m/tool", "--reason", "under test", "--out", "issuance")
    guard = site.guard()
    time.sleep(PASS_AGE)
    loops = [site.background(f"nice {PYTHON} -S loop.py m/tool") for _ in range(64)]
    assert all(loop.stdout.readline() for loop in loops)
    # Waiting starts would pin a pass on the other file, and the kernel allows all while a dropped one is pinned.
    assert eventually(guard.kernel_passes) if owner == "root" else not guard.kernel_passes()
    site.run("submit", "issuance")
    acknowledged = time.monotonic()
    time.sleep(3)
    site.put("enough", "")
    for loop in loops:
        last_success, last_try, longest = map(float, loop.communicate(timeout=30)[0].split())
        assert last_success < acknowledged < last_try and longest < 10
    assert "too long" not in guard.text()
    assert {refusal["path"] for refusal in site.refusals()} == {f"{site.folder}/m/tool"}


def test_hashing_one_huge_file_delays_no_other_start(guarded):
    site = guarded.init()
    site.program("m/huge")
    site.sh("truncate -s 2T m/huge")
    names = [site.program(f"m/small-{number}") for number in range(50)] + [site.program("m/large")]
    site.sh("truncate -s 20M m/large")
    guard = site.guard()
    waiting = [site.background("m/huge") for _ in range(40)]
    assert all(map(site.runs, names))
    assert all(process.poll() is None for process in waiting)

    # The work ends with those who waited for it.
    for process in waiting:
        process.kill()
    descriptors = pathlib.Path(f"/proc/{guard.process.pid}/fd")
    eventually(lambda: "m/huge" not in site.sh(f"ls -l {descriptors}/", expect=None).stdout, patience=60)


def test_hundreds_of_programs_are_told_apart(guarded):
    site = guarded.init()
    names = [site.program(f"m/tool-{number}") for number in range(600)]
    site.guard()
    run_all = "for name in m/tool-*; do $name $name 2>/dev/null; done; true"
    assert set(site.sh(run_all).stdout.split()) == set(names)
    site.sh(f"sha256sum {' '.join(names[::2])} > list.txt")
    assert site.json("--key", "ana", "import", "list.txt", "--reason", "listed")["issued"] == 300
    assert set(site.sh(run_all).stdout.split()) == set(names[1::2])
    assert {refusal["path"] for refusal in site.refusals("--limit", "1000")} == {
        f"{site.folder}/{name}" for name in names[::2]
    }


def test_classes_actors_and_actions_hold_as_anywhere_else(guarded):
    site = guarded.init()
    tool, other = site.program("m/tool"), site.program("m/other")
    settings = site.put("m/settings", "ran\n", 0o644)
    guard = site.guard("--consumer", "workstation")
    site.leave_to_kernel(guard, tool)

    site.run("--key", "ana", "classify", tool, "miner")
    assert site.runs(tool)
    site.issue("class:miner")
    assert site.is_refused(tool) and site.runs(other)

    for subject, refused in [
        ("actor:nobody", [NOBODY]),
        ("actor:uid:4242", ["setpriv --reuid=4242"]),
        ("action:execute", ["", NOBODY]),
    ]:
        eventually(lambda: site.runs(other) and guard.kernel_passes())
        quarantine = site.issue(subject)
        time.sleep(0.3)
        for user in ["", "", "", NOBODY, "setpriv --reuid=4242"]:
            if subject != "action:execute" or user in refused:
                assert site.runs(f"{user} {other}") == (user not in refused), (subject, user)
            assert site.sh(f"{user} cat {settings}").stdout == "ran\n", "what is not code is still read"
        site.lift(quarantine)
        assert site.runs(f"{NOBODY} {other}")

    for scope in [("--actions", "install"), ("--consumers", "production")]:
        site.issue(other, *scope)
    assert site.runs(other), "these scopes leave this host alone"
    site.issue(other, "--consumers", "workstation")
    assert site.is_refused(other)


def test_an_exception_frees_one_user_until_it_ends(guarded):
    site = guarded.init()
    quarantine = site.issue(site.program("m/tool"))
    site.guard()
    # Three commands and seven starts must fit before this, on a busy machine too.
    end = time.time() + 15
    until = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(end))
    site.lift(quarantine, "--for-actor", "nobody", "--until", until)
    assert all(site.runs(f"{NOBODY} m/tool") for _ in range(5)) and site.is_refused("m/tool")
    time.sleep(max(0, end + 1.1 - time.time()))
    assert site.is_refused(f"{NOBODY} m/tool")


def test_large_data_is_checked_where_the_operator_asks_and_never_passed_without_a_word(guarded):
    site = guarded.init()
    for name in ["m/models/weights", "m/stray"]:
        site.put(name, b"ran\n" + bytes(5 << 20), 0o644)
    site.put("m/padded.sh", "echo ran\nexit\n" + "#" * (5 << 20), 0o644)
    site.put("m/models/free", b"ran\n", 0o644)
    site.sh("ln m/models/weights m/link && ln -s ../stray m/models/alias && mkdir bound")
    site.issue("m/stray", "--actions", "read")
    site.issue("m/padded.sh")
    guard = site.guard("--read", "m/models")

    def reads(name, before=""):
        return "ran" in site.sh(f"unshare --mount sh -c '{before} head -1 {name}'", expect=None).stdout

    assert reads("m/models/free") and site.is_refused("sh m/padded.sh")
    assert not reads("m/models/weights") and not reads("m/link")
    site.sh("rm m/link")
    assert not reads("bound/weights", before="mount --bind m/models bound &&")
    assert {refusal["action"] for refusal in site.refusals("--subject", "m/stray")} == {"read"}
    assert reads("m/stray")
    guard.says("m/stray passes unchecked")
    guard.says("m/stray, which is outside its folder")
    guard.stop()
    assert site.hosts()[0]["unchecked"] == 1

    site.issue("m/stray")
    site.guard("--hash-up-to", "6 MB")
    assert not reads("m/stray")


def test_a_held_file_can_be_replaced_and_released_by_its_path(guarded):
    site = guarded.init()
    site.program("good")
    site.issue(site.program("m/tool"))
    site.program("m/second", mark="m/tool")
    site.guard()
    site.sh("cp good m/second")
    assert site.runs("m/second")
    assert site.json("check", "m/tool", expect=1)["decisions"][0]["reason"] == "quarantined"
    assert "lazaret why" in site.run("run", "--", "m/tool", expect=126).stderr
    site.lift("m/tool")
    assert site.runs("m/tool")


def test_a_refusal_is_on_the_chain_and_its_user_can_ask_why(guarded):
    site = guarded.init()
    name = site.program("m/a tool\x1b[2J%")
    site.program("m/roots")
    quarantine = site.json("--key", "ana", "issue", name, "--reason", "calls an unknown host")["quarantine"]
    site.issue("m/roots")
    shutil.copy(BINARY, site.folder / "lazaret")
    assert "no guard answers" in site.sh("unshare --net ./lazaret why", expect=3).stderr
    site.guard("--host", "web-1")
    assert site.is_refused(f"{NOBODY} sh -c 'm/a*'") and site.is_refused("m/roots")

    refusal = site.refusals("--actor", "nobody")[0]
    assert (refusal["host"], refusal["path"]) == ("web-1", f"{site.folder}/m/a%20tool%1B[2J%25")
    assert refusal["program"] == str(pathlib.Path(shutil.which("sh")).resolve())
    assert (refusal["action"], refusal["quarantines"]) == ("execute", [quarantine])
    site.run("export", "--out", "chain")
    offline = site.json(
        "--ledger", "chain", "--trust", site.ledger_id, "refusals", "--subject", "id:guard-host/web-1"
    )
    assert refusal in offline["refusals"]

    for command in ["why", "why m/a*"]:
        told = site.sh(f"{NOBODY} ./lazaret {command}").stdout
        assert all(
            words in told for words in [quarantine, "calls an unknown host", "2 more approvals", "nobody in"]
        )
        assert "\x1b" not in told and f"{site.folder}/m/roots" not in told, "a user sees only their own"
    assert "has not refused you" in site.sh(f"{NOBODY} ./lazaret why m/roots").stdout
    assert site.json("why", "m/roots")["refusals"][0]["recorded"] == site.refusals()[0]["index"]
    assert "only root" in site.sh(f"{NOBODY} ./lazaret guard --stop", expect=2).stderr


def test_a_policy_that_hides_actors_hides_places_too(guarded):
    site = guarded.init('[privacy]\nactors = "beside"\n')
    site.issue(site.program("m/home/dana/tool"))
    site.guard("--host", "danas-laptop")
    assert site.is_refused(f"{NOBODY} m/home/dana/tool")
    refusal = site.refusals()[0]
    assert (refusal["actor"], refusal["host"]) == ("nobody", "danas-laptop")
    assert refusal["path"].endswith("/m/home/dana/tool")
    site.run("export", "--out", "chain")
    site.run("verify", "chain", "--trust", site.ledger_id)
    assert not re.search(b"dana|nobody", (site.folder / "chain").read_bytes())


def test_a_new_quarantine_names_the_processes_that_still_use_the_file(guarded):
    site = guarded.init()
    site.put("m/server", pathlib.Path(shutil.which("sleep")).read_bytes() + b"held")
    site.put("m/idle", pathlib.Path(shutil.which("sleep")).read_bytes() + b"free")
    site.put("m/data", "held too\n", 0o644)
    early = site.background("m/server 200")
    eventually(lambda: pathlib.Path(f"/proc/{early.pid}/comm").read_text() == "server\n")
    guard = site.guard()
    late, reader = site.background(f"{NOBODY} m/server 200"), site.background("m/idle 200 3<m/data")
    for process, name in [(late, "server\n"), (reader, "idle\n")]:
        eventually(
            lambda process=process, name=name: pathlib.Path(f"/proc/{process.pid}/comm").read_text() == name
        )
    first, second = site.issue("m/server"), site.issue("m/data")
    site.sh("rm m/server")

    found = eventually(lambda: len(found := site.hosts()[0]["in_use"]) >= 3 and found)
    assert sorted(
        (each["process"], each["actor"], each["mapped"], each["quarantines"]) for each in found
    ) == sorted(
        [
            (early.pid, "root", True, [first]),
            (late.pid, "nobody", True, [first]),
            (reader.pid, "root", False, [second]),
        ]
    )
    guard.says(f"process {late.pid} ")


def test_an_audit_refuses_nothing_and_says_what_it_would(guarded):
    site = guarded.init()
    quarantine = site.issue(site.program("m/tool"))
    guard = site.guard("--audit")
    assert site.runs("m/tool") and site.runs(site.program("m/other"))
    guard.says(f"would refuse execute of {site.folder}/m/tool to root")
    assert quarantine in guard.text() and "m/other" not in guard.text()
    assert site.refusals() == [] and site.hosts()[0]["state"] == "auditing"
    assert "only audits" in site.run("why", "m/tool").stdout


def test_it_says_why_it_cannot_start(guarded):
    site = guarded.init()
    shutil.copy(BINARY, site.folder / "lazaret")
    site.sh("mkdir m/folder bound && mount --bind m/folder bound")

    def fails(code, line):
        # Each path here is on the scratch file system, so a guard that started by mistake would harm nothing.
        return site.sh(f"timeout -s KILL 20 {line}", expect=code).stderr

    assert "CAP_SYS_ADMIN" in fails(3, f"{NOBODY} ./lazaret guard --mount m")
    assert "CAP_SYS_ADMIN" in fails(3, "unshare --user --map-root-user ./lazaret guard --mount m")
    for path in ["m/folder", "bound", "m m/folder"]:
        assert "not the root of a file system" in fails(2, f"./lazaret guard --mount {path}")
    assert "check the path" in fails(2, "./lazaret guard --mount m/missing")
    assert "--mount" in fails(2, "./lazaret guard")
    assert "on no guarded file system" in fails(2, "./lazaret guard --mount m --read .")
    assert "there is no ledger" in fails(3, "./lazaret guard --mount m --ledger missing")
    assert "not the trusted" in fails(3, f"./lazaret guard --mount m --trust {'0' * 64}")
    assert site.hosts() == []
    site.guard()
    assert "kill -USR1" in fails(3, "./lazaret guard --mount m")


WITHOUT_FANOTIFY = """
#include <errno.h>
int fanotify_init(unsigned flags, unsigned modes) { errno = ENOSYS; return -1; }
"""
WITHOUT_PERMISSION_EVENTS = """
#include <errno.h>
int fanotify_mark(int group, unsigned flags) { errno = EINVAL; return flags & 1 ? -1 : 0; }
"""


@pytest.mark.parametrize(
    ("answers", "feature"),
    [(WITHOUT_FANOTIFY, "CONFIG_FANOTIFY\n"), (WITHOUT_PERMISSION_EVENTS, "ACCESS_PERMISSIONS")],
)
def test_it_names_the_feature_that_a_kernel_lacks(guarded, answers, feature):
    site = guarded.init()
    site.put("kernel.c", answers)
    site.sh("cc -shared -fPIC -o kernel.so kernel.c")
    guard = site.start_guard(env={"LD_PRELOAD": str(site.folder / "kernel.so")})
    assert guard.process.wait(30) == 3
    assert feature in guard.text() and guard.processes() == []


def test_the_demo_shows_the_kernel_refusing(site):
    limited = ["timeout", "-s", "KILL", str(GUARD_SECONDS_MAX), BINARY, "demo", "--guard"]
    told = subprocess.check_output(limited, env=site.env | {"TMPDIR": str(site.folder)}, text=True)
    assert told.count("Operation not permitted") == 2 and "VALID" in told
    assert str(site.folder) not in pathlib.Path("/proc/mounts").read_text()
