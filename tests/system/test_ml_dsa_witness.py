"""A witness with an ML-DSA-44 key, which signs with OpenSSL's implementation."""

import base64
import contextlib
import hashlib
import http.server
import struct
import subprocess
import sys
import time

from cryptography.hazmat.primitives.asymmetric.mldsa import MLDSA44PrivateKey
from forger import VERIFIER
from harness import eventually
from machines import CLEAR, HELD, POLICY, follow, serve, web_server

WITNESSES_MAX = 16


def counted(text):
    return bytes([len(text)]) + text.encode()


class Witness:
    def __init__(self, name):
        self.name, self.key, self.is_honest = name, MLDSA44PrivateKey.generate(), True
        typed = b"\6" + self.key.public_key().public_bytes_raw()
        self.key_id = hashlib.sha256(f"{name}\n".encode() + typed).digest()[:4]
        self.vkey = f"{name}+{self.key_id.hex()}+{base64.b64encode(typed).decode()}"

    def cosign(self, request):
        origin, size, root = request.split("\n\n")[1].splitlines()
        seconds = struct.pack(">Q", int(time.time()))
        message = b"subtree/v1\n\0" + counted(self.name) + seconds + counted(origin)
        message += struct.pack(">QQ", 0, int(size) if self.is_honest else 1) + base64.b64decode(root)
        return f"\u2014 {self.name} {base64.b64encode(self.key_id + seconds + self.key.sign(message)).decode()}\n"


@contextlib.contextmanager
def witnesses(count):
    """The witnesses, and the section of a policy that needs them all."""
    members = [Witness(f"w{number}.example") for number in range(count)]

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            request = self.rfile.read(int(self.headers["Content-Length"])).decode()
            body = members[int(self.path.split("/")[1])].cosign(request).encode()
            self.send_response(200)
            self.send_header("Content-Length", len(body))
            self.end_headers()
            self.wfile.write(body)

    with web_server(Handler) as url:
        listed = (
            f'{{ vkey = "{each.vkey}", url = "{url}/{number}" }}' for number, each in enumerate(members)
        )
        yield members, f"[witnesses]\nthreshold = {count}\nlist = [{', '.join(listed)}]\n"


def test_heads_have_room_for_as_many_as_a_policy_may_list(site):
    site.init('[freshness]\ndefault = "1h"\n', "--format", "1")
    policy = site.json("policy", "show")["policy"]
    propose = ["--key", "ana", "policy", "propose"]
    with witnesses(WITNESSES_MAX + 1) as (_, section):
        site.write("many.toml", policy + section)
        assert f"at most {WITNESSES_MAX}" in site.run(*propose, "many.toml", expect=2).stderr
    with witnesses(WITNESSES_MAX) as (members, section):
        refused = site.run(*propose, site.write("next.toml", policy + section), expect=2)
        assert "--format 2" in refused.stderr
        site.upgrade()
        site.amend(policy + section)
        assert members[3].vkey in site.json("policy", "show")["policy"]
        source = serve(site, "--public")
        edge = follow(site, source.url, source.token)
        site.issue(HELD)
        edge.comes_to("quarantined", HELD)
        edge.comes_to("allowed")
        by_url = ["--ledger", source.url, "--trust", site.ledger_id, "--token", source.token]
        site.run(*by_url, "check", CLEAR)
        assert site.json(*by_url, "head", "--out", "head")["cosignatures"] == WITNESSES_MAX
        assert source.get("/log/checkpoint").body.count(b".example ") == WITNESSES_MAX
        site.run(*by_url, "export", "--out", "export")
    assert site.json("verify", "export", "--trust", site.ledger_id, "--head", "head")["valid"]
    second = [sys.executable, "-m", "second_verifier", site.folder / "export", "--trust", site.ledger_id]
    subprocess.run(second, cwd=VERIFIER, check=True)


def test_a_wrong_cosignature_counts_for_nothing(site):
    site.init(POLICY)
    with witnesses(1) as ([member], section):
        site.amend(site.json("policy", "show")["policy"] + section)
        source = serve(site)
        source.comes_to("allowed")
        member.is_honest = False
        source.comes_to("stale-head")
        eventually(lambda: "no good cosignature" in source.server.log.read_text())
