"""What a person sees on a terminal: tables, hidden characters, and the passphrase prompt."""

import contextlib
import json
import os
import pty
import subprocess
import termios

from harness import BINARY


def on_terminal(site, *arguments, columns=80, expect=0):
    """What the command writes to a terminal. It has no controlling one, so it can ask nothing."""
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, columns))
    streams = {"stdin": subprocess.DEVNULL, "stdout": terminal, "stderr": terminal}
    command, shown = [BINARY, *arguments], b""
    with subprocess.Popen(
        command, cwd=site.folder, env=site.env, start_new_session=True, **streams
    ) as process:
        os.close(terminal)
        with contextlib.suppress(OSError):
            while chunk := os.read(screen, 4096):
                shown += chunk
    os.close(screen)
    assert process.returncode == expect, shown
    return shown.decode()


def test_a_table_wraps_only_where_its_words_stay_whole(site):
    words = [f"observation-{number:02}" for number in range(20)]
    site.init().run("--key", "ana", "issue", "id:doc/1", "--reason", " ".join(words))
    wide = on_terminal(site, "lineage", "id:doc/1", columns=120)
    assert max(map(len, wide.splitlines())) <= 120 and set(words) <= set(wide.replace(":", " ").split())
    piped = site.run("lineage", "id:doc/1").stdout
    assert on_terminal(site, "lineage", "id:doc/1", columns=40).splitlines() == piped.splitlines()


def test_tag_characters_are_spelt_out(site):
    reason = "fine\U000e0041\U000e007f"
    site.init().run("--key", "ana", "issue", "id:doc/1", "--reason", reason)
    assert r"fine\u{e0041}\u{e007f}" in site.run("show", "id:doc/1").stdout
    printed = site.run("--json", "show", "id:doc/1").stdout
    assert printed.isascii() and json.loads(printed)["reason"] == reason


def test_a_prompt_that_fails_says_so(site):
    keygen = ["ssh-keygen", "-q", "-t", "ed25519", "-N", "open sesame", "-f", "ssh"]
    subprocess.run(keygen, cwd=site.init().folder, check=True)
    said = on_terminal(site, "--key", "ssh", "issue", "id:doc/1", "--reason", "suspect", expect=2)
    assert "no passphrase was read" in said and "LAZARET_PASSPHRASE" in said
