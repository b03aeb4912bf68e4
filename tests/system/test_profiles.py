"""One command sets an approver up, and their token and key go nowhere else."""

import http.server
import subprocess
import threading

import pytest
from harness import Site

PAD = "pkg:npm/left-pad@1.3.0"


@pytest.fixture
def ana(site, tmp_path_factory):
    """Her own machine, which has a profile for the ledger in `site`."""
    ana = Site(tmp_path_factory.mktemp("ana"))
    ana.token_text = site.init().token("ana", "audit", "decide")
    ana.server = site.serve()
    ana.write("my key", (site.folder / "ana").read_bytes()).chmod(0o600)
    ana.place = ("--ledger", ana.server.url, "--trust", site.ledger_id)
    done = ana.run("profile", "set", *ana.place, "--key", "my key", "--token", ana.token_text)
    assert "signs as ana" in done.stdout
    ana.file = ana.folder / "settings/lazaret/profiles.toml"
    return ana


def test_commands_need_no_options_from_any_folder_and_the_consoles_work_as_shown(site, ana):
    quarantine = site.issue(PAD)
    assert ana.file.stat().st_mode & 0o777 == 0o600
    assert (
        ana.token_text not in ana.run("profile", "list").stdout + ana.run("--json", "profile", "list").stdout
    )
    ana.folder = ana.folder / "settings"
    ana.run("check", PAD, expect=1)
    ana.run("approve", quarantine, "--ledger", ana.server.url + "/", "--trust", site.ledger_id)
    ana.run("--key", site.folder / "ben", "approve", quarantine)
    ana.run("--profile", "default", "release", quarantine)
    ana.run("check", PAD)
    assert (
        "ask its operator"
        in ana.run("check", PAD, "--ledger", ana.server.url, "--trust", "0" * 64, expect=2).stderr
    )
    ana.run(
        "profile", "set", "--token", site.json("token", "new", "ana", "--role", "audit", "--rotate")["token"]
    )
    site.run("token", "revoke", "ana", "--older")
    ana.run("issue", PAD, "--reason", "again")
    ana.run("profile", "remove")
    assert "no ledger at .lazaret" in ana.run("check", PAD, expect=3).stderr


def test_a_wrong_id_token_or_key_saves_nothing(site, ana):
    before = ana.file.read_bytes()
    for options in [
        ("--trust", "0" * 64),
        ("--token", "lzt_wrong"),
        ("--key", "absent"),
        ("--ledger", "folder"),
    ]:
        assert ana.run("profile", "set", *options, expect=None).returncode != 0
    assert ana.file.read_bytes() == before


def test_the_token_goes_to_no_other_address(site, ana):
    seen = []

    class Other(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            seen.append(self.headers["Authorization"])
            self.send_error(401)

        do_POST = do_GET

    with http.server.HTTPServer(("127.0.0.1", 0), Other) as other:
        threading.Thread(target=other.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{other.server_port}"
        for command in [
            ("check", PAD, "--ledger", url, "--trust", site.ledger_id),
            ("check", PAD, "--ledger", url, "--profile", "default"),
            ("verify", url),
            ("lineage", PAD, "--export", url),
            ("profile", "set", "--ledger", url, "--trust", site.ledger_id),
        ]:
            assert ana.run(*command, expect=None).returncode != 0
        other.shutdown()
    assert len(seen) >= 3 and set(seen) == {None}


def test_a_ledger_in_this_folder_is_never_taken_for_the_profiles_or_the_reverse(site, ana):
    site.issue(PAD)
    ana.init()
    for command in [("check", PAD), ("issue", "id:doc/a", "--reason", "a trial")]:
        assert "--profile default" in ana.run(*command, expect=2).stderr
    ana.run("--ledger", ".lazaret", "check", PAD)
    ana.run("--profile", "default", "check", PAD, expect=1)


def test_the_file_is_read_as_editors_save_it_and_damage_gives_no_token_away(ana):
    text = ana.file.read_text()
    for saved in [text.replace("\n", "\r\n").encode("utf-8-sig"), text.encode("utf-16")]:
        ana.file.write_bytes(saved)
        ana.run("check", PAD)
    ana.file.write_text(text.replace(ana.token_text + '"', ana.token_text))
    told = ana.run("check", PAD, expect=2).stderr
    assert "profiles.toml" in told and ana.token_text not in told
    ana.run("check", PAD, *ana.place, "--token", ana.token_text)


def test_a_profile_keeps_the_servers_certificate_authority(site):
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=node -keyout tls.key -out tls.pem"
    extensions = "-addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE"
    subprocess.run([*command.split(), *extensions.split()], cwd=site.folder, check=True, capture_output=True)
    token = site.init().token("ana", "decide")
    place = (
        "--ledger",
        site.serve("--tls-cert", "tls.pem", "--tls-key", "tls.key").url,
        "--trust",
        site.ledger_id,
        "--token",
        token,
    )
    site.run("profile", "set", "work", *place, expect=3)
    site.run("profile", "set", "work", *place, "--ca", "tls.pem")
    site.env["LAZARET_PROFILE"] = "work"
    assert site.json("check", PAD)["decisions"][0]["allowed"]


def test_a_profile_that_is_asked_for_is_never_ignored(site, ana):
    bound = site.json("token", "new", "laptop", "--role", "decide", "--actor", "sso:ana")["token"]
    ana.run("--profile", "work", "profile", "set", *ana.place, "--token", bound, "--actor", "sso:ana")
    site.issue(PAD)
    ana.run("--profile", "work", "check", PAD, expect=1)
    assert [each["actor"] for each in site.json("refusals")["refusals"]] == ["sso:ana"]
    ana.init().token("local", "audit")
    assert "works on a folder" in ana.run("--profile", "work", "token", "revoke", "local", expect=2).stderr
    assert "--profile default" in ana.run("verify", expect=2).stderr
    ana.env["LAZARET_PROFILE"] = "work"
    ana.run("profile", "remove")
    assert [each["name"] for each in ana.json("profile", "list")["profiles"]] == ["default"]
    ana.env["LAZARET_PROFILE"] = ""
    ana.run("--ledger", ".lazaret", "check", PAD)
