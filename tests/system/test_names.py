"""Other spellings and pasted names, through gates, routes and the console."""

import json
import re
import urllib.parse
import zipfile

from mirrors import EXAMPLES, Proxy
from test_console_http import Visitor
from test_gates import Clients


def add_builds(site, name, versions):
    links = []
    for version in versions:
        stem = f"{name}-{version}"
        file = f"{stem}-py3-none-any.whl"
        with zipfile.ZipFile(site.write(f"mirror/pypi/packages/{file}", b""), "w") as wheel:
            wheel.writestr(
                f"{stem}.dist-info/METADATA", f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n"
            )
            wheel.writestr(f"{stem}.dist-info/WHEEL", "Wheel-Version: 1.0\nTag: py3-none-any\n")
            wheel.writestr(f"{stem}.dist-info/RECORD", "")
        links.append(f'<a href="../../packages/{urllib.parse.quote(file)}">{file}</a>')
    site.write(f"mirror/pypi/simple/{name}/index.html", "\n".join(links))


def verdicts(visitor, text):
    """The tone and the headline of each answer."""
    page = visitor.get("/search?" + urllib.parse.urlencode({"q": text})).body.decode()
    return re.findall(r'class="verdict (\w+)[^>]*>\s*<h2>([^<]+)', page)


def test_real_pip_gets_neither_a_held_version_nor_its_build_and_nothing_calls_it_clean(site):
    token = site.init().token("gate", "decide", "audit")
    server = site.serve("--config", EXAMPLES / "server.toml")
    clients = Clients(site, Proxy(site, "nginx", server, token).url)
    add_builds(site, "quillfen", ["1.2.2", "1.2.3", "1.2.3+cpu"])
    assert clients.pip("quillfen==1.2.3+cpu"), clients.output
    quarantine = site.issue("quillfen==1.2.3")
    for wanted in ["quillfen", "quillfen==1.2.3", "quillfen===1.2.3", "quillfen==1.2.3+cpu"]:
        assert not clients.pip(wanted) and "403" in clients.output
    assert clients.pip("quillfen==1.2.2"), clients.output

    by_url = ["--ledger", server.url, "--trust", site.ledger_id, "--token", token]
    visitor = Visitor(server, token)
    for name in ["pkg:pypi/quillfen@1.2.3", "pkg:pypi/quillfen@1.2.3+cpu"]:
        for place in [[], by_url]:
            assert site.json(*place, "check", name, expect=1)["decisions"][0]["recorded"]
            assert quarantine in site.run(*place, "list", "--subject", name).stdout
            assert quarantine in site.run(*place, "lineage", name).stdout
            assert site.json(*place, "resolve", name)["quarantined"]
            assert site.json(*place, "verify", "--subject", name)["quarantined"]
        assert verdicts(visitor, name) == [("bad", "Would be refused")]
        question = {
            "subject": {"type": "user", "id": "ci"},
            "action": {"name": "install"},
            "resource": {"type": "package", "id": name},
        }
        assert not server.fetch("POST", "/access/v1/evaluation", question, token).json()["decision"]
    for place in [[], by_url]:
        site.run(*place, "check", "pkg:pypi/quillfen@latest", expect=2)
    site.write("requirements.txt", "quillfen==1.2.3+cpu\n")
    site.run("check", "--from", "requirements.txt", expect=1)

    site.lift(quarantine)
    assert clients.pip("quillfen==1.2.3+cpu"), clients.output
    assert site.json("verify")["valid"]


def test_search_is_green_only_for_what_it_understood_and_checked(site):
    token = site.init().token("rita", "audit")
    held = site.issue("pkg:pypi/requests@2.31.0")
    site.issue("pkg:npm/left-pad@1.3.0")
    rita = Visitor(site.serve(), token)
    refused, allowed = ("bad", "Would be refused"), ("good", "Would be allowed")
    some, unchecked = ("held", "Some versions are held"), ("held", "Not checked")
    for text, expected in {
        "pip install requests==2.31.0": [refused],
        "requests (==2.31.0)": [refused],
        "requests==2.31.0.": [refused],
        "requests-2.31.0-py3-none-any.whl": [refused],
        "requests==2.32.0": [allowed],
        "flask==3.0.0 requests==2.31.0": [refused, allowed],
        "flask==3.0.0\nrequests==2.31.0": [refused, allowed],
        "pip install flask==3.0.0 -r more.txt": [unchecked, allowed],
        "left-pad@1.x": [some, unchecked, unchecked],
        "pkg:npm/left-pad@latest": [some],
        "requests>=2": [some],
        "pkg:pypi/requests": [some],
        "pkg:pypi/flask": [allowed],
        "pkg:pypi/re%20quests@2.31.0": [unchecked],
        "what is this": [],
        "pip install requests": [some],
        "requests-2.31.0": [refused] + [allowed] * 4,
    }.items():
        assert verdicts(rita, text) == expected, text
    page = rita.page("/search?q=pkg:pypi/requests")
    assert held in page and "no entry about it" not in page

    site.run("check", "pkg:pypi/requests@2.31.0+cpu", expect=1)
    for text in ["pip install requests==2.31.0", "requests", "flask==1 requests==2.31.0"]:
        assert held in rita.page("/refusals?" + urllib.parse.urlencode({"subject": text})), text


def test_hundreds_of_entries_in_other_spellings_are_refused_by_folder_socket_and_url(site):
    token = site.init().token("ci", "audit", "decide")
    kinds = [
        ("gem/g{}@2.{}", "gem/g{}@2.{}.0-x86_64-linux"),
        ("composer/v/c{}@v1.2.{}", "composer/v/c{}@1.2.{}"),
        ("rpm/os/r{}@1:1.2-{}", "rpm/os/r{}@1.2-{}?epoch=1"),
        ("docker/v/i{}@1.{}", "oci/i{}?repository_url=docker.io/v&tag=1.{}"),
    ]
    pairs = [[f"pkg:{name.format(at, at)}" for name in kind] for kind in kinds for at in range(1, 151)]
    site.write("held.txt", "\n".join(held for held, _ in pairs[::2]))
    site.run("--key", "ana", "import", "held.txt", "--reason", "under test")
    components = [{"type": "library", "name": "part", "purl": asked} for _, asked in pairs]
    site.write(
        "bom.json", json.dumps({"bomFormat": "CycloneDX", "specVersion": "1.5", "components": components})
    )

    def check(*place):
        decisions = site.json(*place, "check", "--from", "bom.json", expect=1)["decisions"]
        assert [decision["allowed"] for decision in decisions] == [False, True] * 300
        assert all(decision["recorded"] and decision["details"] for decision in decisions[::2])

    check()
    server = site.serve()
    check()
    check("--ledger", server.url, "--trust", site.ledger_id, "--token", token)
    assert site.json("verify")["valid"]
