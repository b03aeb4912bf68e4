"""The host guard while a name service loads a library into it, from the file system that it guards."""

import os
import pathlib
import re
import signal
import time

from harness import eventually

NAME_SERVICE = """
#include <nss.h>
#include <pwd.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>
/* While this runs, the loader holds a lock that threads need when they start, and when they first wait. */
__attribute__((constructor)) void start(void) {
    mkdir("loading", 0755);
    while (access("go-on", F_OK)) usleep(1000);
    fclose(fopen("names.conf", "r"));
}
enum nss_status _nss_scratch_getpwuid_r(uid_t user, struct passwd *found, char *room, size_t size, int *error) {
    *found = (struct passwd){user == 4242 ? "from-the-directory" : "another", "x", user, user, "", "/", "/bin/sh"};
    return NSS_STATUS_SUCCESS;
}
"""
AS_HELD_USER = "setpriv --reuid=4242"


def guard_with_name_service(site):
    """The first look-up of an unlisted user loads the library, which goes on only once `finish_loading` is called."""
    site.put("names.c", NAME_SERVICE)
    site.sh("cc -shared -fPIC -o m/libnss_scratch.so.2 names.c")
    site.sh("echo scratch > m/names.conf && ln -s m/names.conf")
    site.put("nsswitch.conf", "passwd: files scratch\n", 0o644)
    site.sh("mount --bind nsswitch.conf /etc/nsswitch.conf")
    site.issue("actor:from-the-directory")
    return site.guard(env={"LD_LIBRARY_PATH": str(site.folder / "m")})


def finish_loading(site):
    # Threads get the time to run into the loader's lock. A longer wait only makes a deadlock more certain.
    time.sleep(0.3)
    site.put("go-on", "")


def assert_nothing_hung(guard):
    assert guard.process.poll() is None and "too long" not in guard.text(), guard.text()


def test_a_crowd_of_starts_is_answered_once_the_library_is_loaded(guarded):
    site = guarded.init()
    names = [site.program(f"m/tool-{number}") for number in range(40)]
    guard = guard_with_name_service(site)
    site.put("crowd", "".join(f"{AS_HELD_USER} {name} ran & {name} free & " for name in names) + "wait")
    crowd = site.background("sh crowd")
    eventually(site.outside("loading").exists)
    finish_loading(site)
    assert crowd.communicate(timeout=60)[0].split() == ["free"] * 40, guard.text()
    assert_nothing_hung(guard)


def test_a_thread_that_first_runs_out_of_work_during_the_loading_holds_up_nothing(guarded):
    site = guarded.init()
    tool = site.program("m/tool")
    huge = [site.put(f"m/huge-{number}", "#!/bin/sh\n") for number in range(6)]
    for name in huge:
        os.truncate(site.outside(name), 1 << 40)
    guard = guard_with_name_service(site)

    def bytes_read():
        return int(re.search(r"rchar: (\d+)", pathlib.Path(f"/proc/{guard.process.pid}/io").read_text())[1])

    def has_stopped_reading():
        before = bytes_read()
        time.sleep(0.1)
        return bytes_read() == before

    # Each file keeps a new thread of the guard's hashing, until its `head` is killed.
    readers = [site.background(f"head -c 1 {name}") for name in huge]
    eventually(lambda: bytes_read() > 300 << 20)
    held = site.background(f"{AS_HELD_USER} {tool} ran")
    eventually(site.outside("loading").exists)
    for reader in readers:
        reader.kill()
    eventually(has_stopped_reading)

    free = site.background(f"{tool} free")
    finish_loading(site)
    assert [start.communicate(timeout=60)[0] for start in (held, free)] == ["", "free\n"], guard.text()
    assert "to from-the-directory" in guard.text()
    assert_nothing_hung(guard)


def test_a_restart_during_the_loading_still_decides_the_start_in_hand(guarded):
    site = guarded.init()
    tool = site.program("m/tool")
    guard = guard_with_name_service(site)
    first, _ = guard.pair()
    start = site.background(f"setpriv --reuid=4243 {tool} ran")
    eventually(site.outside("loading").exists)
    os.kill(first, signal.SIGUSR1)
    finish_loading(site)
    assert start.communicate(timeout=60)[0] == "ran\n" and guard.process.wait(60) == 0, guard.text()
    assert site.runs(tool) and site.is_refused(f"{AS_HELD_USER} {tool}")


def test_a_guard_whose_standby_dies_at_the_hand_over_answers_what_waits_and_ends(guarded):
    site = guarded.init()
    tool, held = site.program("m/tool"), site.program("m/held")
    site.issue(held)
    guard = guard_with_name_service(site)
    first, standby = guard.pair()
    site.background(f"{AS_HELD_USER} {tool} ran")
    eventually(site.outside("loading").exists)
    os.kill(standby, signal.SIGSTOP)
    os.kill(first, signal.SIGUSR1)
    eventually(lambda: "unix_stream" in pathlib.Path(f"/proc/{first}/wchan").read_text())

    # Nobody reads the kernel's events now, so these starts and the library's own open stay in its queue.
    starts = [site.background(f"{name} ran") for name in (held, tool)]
    for start in starts:
        eventually(lambda start=start: "notify" in pathlib.Path(f"/proc/{start.pid}/wchan").read_text())
    site.put("go-on", "")
    time.sleep(0.3)
    os.kill(standby, signal.SIGKILL)
    assert [start.communicate(timeout=15)[0] for start in starts] == ["", "ran\n"], guard.text()
    assert guard.process.wait(15) == 3 and "the host is unguarded" in guard.text()
    assert site.notes()[-1][0] == "stopped"
