"""A small npm, Python and Cargo mirror, and real proxies that run the configurations in examples/."""

import base64
import contextlib
import functools
import hashlib
import http.server
import io
import json
import os
import pathlib
import socket
import subprocess
import tarfile
import threading
import urllib.parse
import zipfile

from harness import ROOT, eventually, fetch, free_port

EXAMPLES = ROOT / "examples"
VERSION = "1.0.0"
NGINX_MAIN = """
daemon off; master_process off; pid nginx.pid; error_log stderr;
events {}
http {
    access_log off;
    types { text/html html; application/json json; }
    client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp; uwsgi_temp_path tmp; scgi_temp_path tmp;
    include nginx.conf;
}
"""
SEVERITIES = ["info", "low", "moderate", "high", "critical"]
LOGIN_TOKEN = "dG9rZW4="
# What an npm registry answers besides packages.
REGISTRY = {
    "/npm/-/npm/v1/security/advisories/bulk": {"good-kit": []},
    "/npm/-/npm/v1/security/audits": {
        "actions": [],
        "advisories": {},
        "muted": [],
        "metadata": {"vulnerabilities": dict.fromkeys(SEVERITIES, 0), "totalDependencies": 1},
    },
    "/npm/-/package/@acme/good-kit/dist-tags": {"latest": VERSION},
    "/npm/-/package/@acme/good-kit/dist-tags/next": {"ok": True},
    "/npm/-/user/org.couchdb.user:dev": {"ok": True, "token": LOGIN_TOKEN},
    f"/npm/-/user/token/{LOGIN_TOKEN}": {"ok": True},
    "/npm/-/whoami": {"username": "dev"},
}
PROXIES = {
    "nginx": (["nginx.conf"], "nginx -p . -e stderr -c main.conf"),
    "caddy": (["Caddyfile"], "caddy run --config Caddyfile"),
    "traefik": (["traefik.yml", "traefik-routes.yml"], "traefik --configFile=traefik.yml"),
    "envoy": (["envoy.yaml"], "envoy -c envoy.yaml --concurrency 1 --disable-hot-restart -l warn"),
}


def tarball(files):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
        for name, text in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(text)
            archive.addfile(member, io.BytesIO(text.encode()))
    return buffer.getvalue()


def add_npm(site, url, name):
    manifest = {"name": name, "version": VERSION}
    packed = tarball({"package/package.json": json.dumps(manifest)})
    path = f"npm/{name}/-/{name.split('/')[-1]}-{VERSION}.tgz"
    if name.startswith("@hub/"):
        path = f"npm/download/{name}/{VERSION}/{hashlib.sha1(packed).hexdigest()}"
    integrity = "sha512-" + base64.b64encode(hashlib.sha512(packed).digest()).decode()
    versions = {VERSION: manifest | {"dist": {"tarball": f"{url}/{path}", "integrity": integrity}}}
    site.write(f"mirror/{path}", packed)
    index = {"name": name, "dist-tags": {"latest": VERSION}, "versions": versions}
    site.write(f"mirror/npm/{name}/index.json", json.dumps(index))


def add_wheel(site, name):
    stem = f"{name.replace('-', '_')}-{VERSION}"
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as wheel:
        wheel.writestr(
            f"{stem}.dist-info/METADATA", f"Metadata-Version: 2.1\nName: {name}\nVersion: {VERSION}\n"
        )
        wheel.writestr(f"{stem}.dist-info/WHEEL", "Wheel-Version: 1.0\nTag: py3-none-any\n")
        wheel.writestr(f"{stem}.dist-info/RECORD", "")
    file = f"{stem}-py3-none-any.whl"
    site.write(f"mirror/pypi/packages/{file}", buffer.getvalue())
    site.write(f"mirror/pypi/simple/{name}/index.html", f'<a href="../../packages/{file}">{file}</a>')
    site.write(
        f"mirror/pypi/root/dev/+simple/{name}/index.html", f'<a href="../../+f/0a1/b2c/{file}">{file}</a>'
    )
    site.write(f"mirror/pypi/root/dev/+f/0a1/b2c/{file}", buffer.getvalue())


def add_crate(site, name):
    manifest = f'[package]\nname = "{name}"\nversion = "{VERSION}"\n'
    packed = tarball({f"{name}-{VERSION}/Cargo.toml": manifest, f"{name}-{VERSION}/src/lib.rs": ""})
    site.write(f"mirror/cargo/crates/{name}/{VERSION}/download", packed)
    line = {
        "name": name,
        "vers": VERSION,
        "deps": [],
        "features": {},
        "cksum": hashlib.sha256(packed).hexdigest(),
    }
    site.write(f"mirror/cargo/index/{name[:2]}/{name[2:4]}/{name}", json.dumps(line) + "\n")


def build_mirror(site, url):
    for name in ["good-kit", "bad-kit"]:
        add_npm(site, url, name)
        add_npm(site, url, f"@acme/{name}")
        add_npm(site, url, f"@hub/{name}")
        add_wheel(site, name)
        add_crate(site, name)
    site.write("mirror/cargo/index/config.json", json.dumps({"dl": f"{url}/cargo/crates"}))


class MirrorFiles(http.server.SimpleHTTPRequestHandler):
    """The mirror's own server, for the proxies that serve no files. It notes the headers that reach it."""

    def do_GET(self):
        self.server.credentials.update(self.headers.values())
        path = urllib.parse.unquote(self.path)
        if answer := REGISTRY.get(path):
            self.reply(200, answer)
        elif (index := pathlib.Path(f"{self.directory}{path}/index.json")).is_file() and ".." not in path:
            self.reply(200, json.loads(index.read_text()))
        else:
            super().do_GET()

    def do_POST(self):
        self.rfile.read(int(self.headers.get("Content-Length", 0)))
        answer = REGISTRY.get(urllib.parse.unquote(self.path))
        self.reply(404 if answer is None else 200, answer or {})

    do_PUT = do_DELETE = do_POST

    def reply(self, status, answer):
        body = json.dumps(answer).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


class Proxy:
    """One of `PROXIES` in front of the mirror. Only addresses, the folder and the token are filled in,
    after `edits`, which are replacements that the files' comments describe."""

    def __init__(self, site, kind, server, token, edits=None):
        self.site, self.port = site, free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        build_mirror(site, self.url)
        handler = functools.partial(MirrorFiles, directory=site.folder / "mirror")
        self.origin = http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler)
        self.origin.credentials = set()
        threading.Thread(target=self.origin.serve_forever, args=[0.05], daemon=True).start()

        files, command = PROXIES[kind]
        ports = {"8470": server.port, "8080": self.port, "8081": self.origin.server_port}
        for name in files:
            text = (EXAMPLES / name).read_text()
            for old, new in (edits or {}).items():
                text = text.replace(old, new)
            for number in ports:
                text = text.replace(number, f"<{number}>")
            for number, port in ports.items():
                text = text.replace(f"<{number}>", str(port))
            text = text.replace("/srv/mirror", str(site.folder / "mirror")).replace("GATE_TOKEN", token)
            site.write(f"proxy/{name}", text)
        folder = site.write("proxy/main.conf", NGINX_MAIN).parent
        self.log = folder / "log"
        env = {"PATH": os.environ["PATH"], "HOME": str(folder)}
        with self.log.open("w") as log:
            self.process = subprocess.Popen(
                command.split(), cwd=folder, env=env, stdout=log, stderr=log, start_new_session=True
            )
        site.servers.append(self)
        eventually(self._is_routing, patience=90)

    def _is_routing(self):
        assert self.process.poll() is None, self.log.read_text()
        with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
            # Traefik listens before it has read its routes.
            return self.get("/cargo/index/config.json").status != 404

    def get(self, path, method="GET", headers=None):
        return fetch(self.port, method, path, headers=headers)

    def kill(self):
        # The Python packages start the proxy as a child, in the group that was made for them above.
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, 9)
        self.process.wait(30)
        self.origin.shutdown()
        self.origin.server_close()
