"""Small registries of each kind on loopback, for a proxy to stand in front of."""

import base64
import dataclasses
import email.utils
import gzip
import hashlib
import http.server
import io
import json
import tarfile
import threading
import time
import urllib.parse
import zipfile

DAY = 86_400
PYTHON_JSON = "application/vnd.pypi.simple.v1+json"
NPM_SHORT = "application/vnd.npm.install-v1+json"


def tarball(files):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        for name, text in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(text)
            archive.addfile(member, io.BytesIO(text.encode()))
    return gzip.compress(buffer.getvalue(), mtime=0)


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, text in files.items():
            archive.writestr(zipfile.ZipInfo(name), text)
    return buffer.getvalue()


def digest(name, content):
    return hashlib.new(name, content).hexdigest()


def rfc_3339(seconds):
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(seconds))


@dataclasses.dataclass
class Reply:
    body: bytes = b""
    headers: dict = dataclasses.field(default_factory=dict)
    status: int = 200


class Handler(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        self.sent = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.seen.append(
            (self.command, self.path, {name.lower(): value for name, value in self.headers.items()})
        )
        found = self.server.files.get(urllib.parse.unquote(self.path.split("?")[0]), Reply(status=404))
        reply = found(self) if callable(found) else found
        if reply is None:
            self.close_connection = True
            return
        reply = Reply(reply) if isinstance(reply, bytes) else reply
        self.send_response(reply.status)
        for name, value in ({"Content-Length": len(reply.body)} | reply.headers).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(b"" if self.command == "HEAD" else reply.body)

    do_HEAD = do_POST = do_PUT = do_GET

    def log_message(self, *_):
        pass


class Host(http.server.ThreadingHTTPServer):
    """Serves `files`: by path, bytes or a Reply, or a function of the request that gives one or answers by itself."""

    request_queue_size = 256

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url, self.files, self.seen = f"http://127.0.0.1:{self.server_port}", {}, []
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def handle_error(self, *_):
        """The proxy hangs up on an answer that it does not want."""

    def kill(self):
        self.shutdown()
        self.server_close()


class Registries:
    """All five below one address. As in the real ones, Python's and Cargo's files are on another host.

    `publish` takes a version and what it needs, as a name and a lowest version, and gives the bytes of its file.
    """

    def __init__(self, site):
        self.index, self.storage = Host(), Host()
        site.servers += [self.index, self.storage]
        self.versions = {}
        self.python_speaks_json = True
        cargo = {
            "dl": f"{self.storage.url}/crates/{{prefix}}/{{crate}}-{{version}}.crate",
            "api": f"{self.index.url}/cargo-api",
        }
        self.index.files["/cargo/config.json"] = json.dumps(cargo).encode()

    def config(self, extra="anonymous = true"):
        section = '[proxies.{0}]\nlayout = "{0}"\nupstream = "{1}/{0}"\nhosts = ["{2}"]\n{3}\n'
        layouts = ["npm", "pypi", "cargo", "go", "maven"]
        return "".join(section.format(layout, self.index.url, self.storage.url, extra) for layout in layouts)

    def publish(self, layout, name, version, needs=None, age=30 * DAY):
        """Returns the bytes of its file. An `age` of None gives it no date."""
        listed = self.versions.setdefault((layout, name), {})
        return getattr(self, f"_{layout}")(
            name, version, needs, None if age is None else time.time() - age, listed
        )

    def _npm(self, name, version, needs, date, listed):
        manifest = {
            "name": name,
            "version": version,
            "dependencies": {needs[0]: f"^{needs[1]}"} if needs else {},
        }
        packed = tarball({"package/package.json": json.dumps(manifest)})
        path = f"/npm/{name}/-/{name.split('/')[-1]}-{version}.tgz"
        integrity = "sha512-" + base64.b64encode(hashlib.sha512(packed).digest()).decode()
        dist = {"tarball": self.index.url + path, "integrity": integrity, "shasum": digest("sha1", packed)}
        listed[version] = manifest | {"dist": dist}, date
        document = {
            "name": name,
            "dist-tags": {"latest": version},
            "versions": {key: each for key, (each, _) in listed.items()},
        }
        times = {key: rfc_3339(date) for key, (_, date) in listed.items() if date}

        def answer(request):
            is_short = NPM_SHORT in request.headers.get("Accept", "")
            body = json.dumps(document if is_short else document | {"time": times}).encode()
            headers = {
                "Content-Type": NPM_SHORT if is_short else "application/json",
                "ETag": '"upstream"',
                "Last-Modified": email.utils.formatdate(0, usegmt=True),
            }
            if "gzip" in request.headers.get("Accept-Encoding", ""):
                return Reply(gzip.compress(body), headers | {"Content-Encoding": "gzip"})
            return Reply(body, headers)

        self.index.files |= {path: packed, f"/npm/{name}": answer}
        return packed

    def _pypi(self, name, version, needs, date, listed):
        stem = f"{name.replace('-', '_')}-{version}"
        requires = f"Requires-Dist: {needs[0]}>={needs[1]},<2\n" if needs else ""
        metadata = f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n{requires}"
        wheel = "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n"
        packed = zipped(
            {
                f"{stem}.dist-info/{file}": text
                for file, text in [("METADATA", metadata), ("WHEEL", wheel), ("RECORD", "")]
            }
        )
        file = f"{stem}-py3-none-any.whl"
        path = f"/packages/{digest('md5', packed)}/{file}"
        self.storage.files |= {path: packed, f"{path}.metadata": metadata.encode()}
        listed[version] = {
            "filename": file,
            "url": self.storage.url + path,
            "hashes": {"sha256": digest("sha256", packed)},
            "core-metadata": {"sha256": digest("sha256", metadata.encode())},
        } | ({"upload-time": rfc_3339(date)} if date else {})

        def answer(request):
            if self.python_speaks_json and PYTHON_JSON in request.headers.get("Accept", ""):
                page = {"meta": {"api-version": "1.0"}, "name": name, "files": list(listed.values())}
                return Reply(json.dumps(page).encode(), {"Content-Type": PYTHON_JSON})
            links = [
                f'<a href="{each["url"]}#sha256={each["hashes"]["sha256"]}">{each["filename"]}</a>'
                for each in listed.values()
            ]
            return Reply("\n".join(links).encode(), {"Content-Type": "text/html"})

        self.index.files[f"/pypi/simple/{name}/"] = answer
        return packed

    def _cargo(self, name, version, needs, date, listed):
        manifest = f'[package]\nname = "{name}"\nversion = "{version}"\n[dependencies]\n' + (
            f'{needs[0]} = "{needs[1]}"\n' if needs else ""
        )
        packed = tarball({f"{name}-{version}/Cargo.toml": manifest, f"{name}-{version}/src/lib.rs": ""})
        needed = {"features": [], "optional": False, "default_features": True, "kind": "normal"}
        listed[version] = {
            "name": name,
            "vers": version,
            "deps": [needed | {"name": needs[0], "req": f"^{needs[1]}"}] if needs else [],
            "cksum": digest("sha256", packed),
            "features": {},
            "yanked": False,
        } | ({"pubtime": rfc_3339(date)} if date else {})
        folder = f"{name[:2]}/{name[2:4]}"
        self.storage.files[f"/crates/{folder}/{name}-{version}.crate"] = packed
        self.index.files[f"/cargo/{folder}/{name}"] = "".join(
            json.dumps(line) + "\n" for line in listed.values()
        ).encode()
        return packed

    def _go(self, name, version, needs, date, listed):
        module, version = f"example.org/Acme/{name}", f"v{version}"
        needed = f"example.org/Acme/{needs[0]}" if needs else None
        manifest = f"module {module}\n\ngo 1.16\n" + (f"\nrequire {needed} v{needs[1]}\n" if needs else "")
        source = "package kit\n" + (f'import _ "{needed}"\n' if needs else "")
        packed = zipped({f"{module}@{version}/go.mod": manifest, f"{module}@{version}/kit.go": source})
        listed[version] = True
        folder = f"/go/example.org/!acme/{name}"
        info = json.dumps({"Version": version} | ({"Time": rfc_3339(date)} if date else {})).encode()
        self.index.files |= {
            f"{folder}/@v/list": "".join(f"{each}\n" for each in listed).encode(),
            f"{folder}/@latest": info,
            f"{folder}/@v/{version}.info": info,
            f"{folder}/@v/{version}.mod": manifest.encode(),
            f"{folder}/@v/{version}.zip": packed,
        }
        return packed

    def _maven(self, name, version, needs, date, listed):
        packed = zipped({"version.txt": f"{name} {version}"})
        listed[version] = True
        versions = "".join(f"\n      <version>{each}</version>" for each in listed)
        metadata = (
            f"<?xml version='1.0' encoding='UTF-8'?>\n<metadata>\n  <groupId>org.acme</groupId><artifactId>{name}</artifactId>\n"
            f"  <versioning><latest>{version}</latest><release>{version}</release>\n    <versions>{versions}\n    </versions>\n"
            "  </versioning>\n</metadata>\n"
        )
        files = {
            "maven-metadata.xml": metadata.encode(),
            f"{version}/{name}-{version}.pom": pom(
                name, version, [(needs[0], f"[{needs[1]},2)")] if needs else []
            ).encode(),
            f"{version}/{name}-{version}.jar": packed,
        }
        dated = {"Last-Modified": email.utils.formatdate(date, usegmt=True)} if date else {}
        for path, content in files.items():
            self.index.files[f"/maven/org/acme/{name}/{path}"] = Reply(content, dated)
            self.index.files[f"/maven/org/acme/{name}/{path}.sha1"] = digest("sha1", content).encode()
        return packed


def pom(name, version, needs, more=""):
    def named(name, version):
        return f"<groupId>org.acme</groupId><artifactId>{name}</artifactId><version>{version}</version>"

    needed = "".join(f"<dependency>{named(*each)}</dependency>" for each in needs)
    return f"<project><modelVersion>4.0.0</modelVersion>{named(name, version)}<dependencies>{needed}</dependencies>{more}</project>"


def subject(layout, name, version=None):
    start = {"go": "golang/example.org/Acme", "maven": "maven/org.acme"}.get(layout, layout)
    return f"pkg:{start}/{name}" + (f"@{'v' * (layout == 'go')}{version}" if version else "")
