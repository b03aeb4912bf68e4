"""Keys made by other tools, real runtimes under `run`, and verification with no network."""

import shutil
import subprocess

from harness import BINARY


def tool(site, *command):
    return subprocess.run(command, cwd=site.folder, check=True, capture_output=True, text=True).stdout


def test_openssl_and_openssh_keys_sign_and_openssl_reads_ours(site):
    tool(site, "openssl", "genpkey", "-algorithm", "ed25519", "-out", "ssl")
    tool(site, "openssl", "pkey", "-in", "ssl", "-pubout", "-out", "ssl.pub")
    tool(site, "ssh-keygen", "-q", "-t", "ed25519", "-N", "open sesame", "-f", "ssh")
    tool(site, "ssh-keygen", "-q", "-t", "ecdsa", "-N", "", "-f", "other")
    site.run("init", "--authority", "ssl=ssl.pub", "--authority", "ssh=ssh.pub")
    site.run("--key", "ssl", "issue", "id:doc/1", "--reason", "suspect")
    site.run("--key", "ssl", "approve", "id:doc/1")
    assert "not an Ed25519 key" in site.run("--key", "other", "approve", "id:doc/1", expect=2).stderr
    assert "LAZARET_PASSPHRASE" in site.run("--key", "ssh", "approve", "id:doc/1", expect=2).stderr
    site.env["LAZARET_PASSPHRASE"] = "wrong"
    assert "passphrase is wrong" in site.run("--key", "ssh", "approve", "id:doc/1", expect=2).stderr
    site.env["LAZARET_PASSPHRASE"] = "open sesame"
    site.run("--key", "ssh", "approve", "id:doc/1")
    assert site.json("--key", "ssl", "release", "id:doc/1")["lifted"]

    site.run("key", "new", "ours")
    assert tool(site, "openssl", "pkey", "-in", "ours", "-pubout") == (site.folder / "ours.pub").read_text()


def test_java_and_node_find_themselves(site):
    site.init()
    assert "Runtime Environment" in site.run("run", "--", "java", "-version").stderr
    script = "process.stdout.write(process.execPath)"
    assert site.run("run", "--", "node", "-e", script).stdout == tool(site, "node", "-e", script)


def test_verification_needs_no_network_and_no_ledger(site):
    site.init().issue("id:doc/1")
    site.run("export", "--out", "chain")
    site.run("export", "--out", "bundle", "--subject", "id:doc/1")
    shutil.rmtree(site.folder / ".lazaret")
    isolated = ["unshare", "--net", "--map-root-user"]
    assert "lo:" in (interfaces := tool(site, *isolated, "cat", "/proc/net/dev")) and "eth" not in interfaces
    for file in ["chain", "bundle"]:
        verdict = tool(
            site, *isolated, BINARY, "verify", file, "--trust", site.ledger_id, "--subject", "id:doc/1"
        )
        assert verdict.startswith("VALID") and "YES" in verdict
