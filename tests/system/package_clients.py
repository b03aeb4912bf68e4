"""The real package clients, each set up with just the text that `lazaret proxies` prints for it."""

import itertools
import json
import os
import pathlib
import re
import shlex
import shutil
import subprocess
import sys

from registries import pom

TOOLS = pathlib.Path(os.environ.get("CI_TOOLS", pathlib.Path.home() / ".cache/lazaret-ci"))
SERIAL = itertools.count()


class Client:
    """A project and a home of its own. `need` takes a name and a lowest version, or with `pinned` the only one."""

    def __init__(self, site, server, token=None):
        self.folder = site.folder / f"project-{next(SERIAL)}"
        self.home = self.folder.with_name(f"{self.folder.name}-home")
        self.home.mkdir()
        kept = ["PATH", "RUSTUP_TOOLCHAIN", "JAVA_HOME"]
        self.env = {name: os.environ[name] for name in kept if name in os.environ} | {
            "HOME": str(self.home),
            "NO_COLOR": "1",
        }
        self.env["RUSTUP_HOME"] = os.environ.get("RUSTUP_HOME", str(pathlib.Path.home() / ".rustup"))
        [line] = site.json("proxies", "--config", "server.toml", "--url", server.url, "--client", self.name)[
            "clients"
        ]
        text = line["text"].replace("FETCH_TOKEN", token or "lzt_wrong")
        self.folder.mkdir()
        if line["place"] == "shell":
            self.env.update([shlex.split(text)[1].split("=", 1)])
        else:
            self.write(line["place"], text + "\n")

    def write(self, name, text):
        (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        (self.folder / name).write_text(text)

    def run(self, line, **env):
        return subprocess.run(
            shlex.split(line),
            cwd=self.folder,
            env=self.env | env,
            check=False,
            text=True,
            timeout=180,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )

    def forget_cache(self):
        subprocess.run(["chmod", "-R", "u+w", self.home], check=True)
        shutil.rmtree(self.home)
        self.home.mkdir()

    def clear(self):
        shutil.rmtree(self.folder / "installed", ignore_errors=True)
        shutil.rmtree(self.folder / "node_modules", ignore_errors=True)


class Npm(Client):
    name, layout, command = (
        "npm",
        "npm",
        "npm install --no-audit --no-fund --no-update-notifier --fetch-retries=0",
    )

    def need(self, names, version, pinned=False):
        self.write(
            "package.json",
            json.dumps({"name": "app", "dependencies": dict.fromkeys(names, "^" * (not pinned) + version)}),
        )

    def install(self):
        self.clear()
        return self.run(self.command)

    def installed(self):
        manifests = (
            json.loads(path.read_text()) for path in (self.folder / "node_modules").rglob("package.json")
        )
        return {manifest["name"]: manifest["version"] for manifest in manifests}


class Pnpm(Npm):
    name, command = "pnpm", "pnpm install --config.fetch-retries=0 --config.update-notifier=false"


class ClassicYarn(Npm):
    name, command = "yarn-1", f"{TOOLS}/yarn-1/node_modules/.bin/yarn install --non-interactive"

    def install(self):
        self.write(".yarnrc", "disable-self-update-check true\n")
        self.env["YARN_CACHE_FOLDER"] = str(self.home / "yarn")
        return super().install()


class Yarn(Npm):
    name, command = "yarn", f"{TOOLS}/yarn-4/node_modules/.bin/yarn install"

    def install(self):
        settings = {
            "ENABLE_TELEMETRY": "0",
            "NODE_LINKER": "node-modules",
            "HTTP_RETRY": "0",
            "NPM_MINIMAL_AGE_GATE": "0",
        }
        self.env |= {f"YARN_{name}": value for name, value in settings.items()}
        (self.folder / "yarn.lock").touch()
        return super().install()


class Pip(Client):
    name, layout = "pip", "pypi"
    command = f"{sys.executable} -m pip install --disable-pip-version-check --retries 0 --no-input --root-user-action ignore"

    def need(self, names, version, pinned=False):
        self.write(
            "requirements.txt",
            "".join(f"{name}=={version}\n" if pinned else f"{name}>={version},<2\n" for name in names),
        )

    def install(self):
        self.clear()
        # pip caches answers over plain HTTP only from a host that it is told to trust.
        return self.run(
            f"{self.command} --target installed -r requirements.txt", PIP_TRUSTED_HOST="127.0.0.1"
        )

    def installed(self):
        stems = (path.stem.split("-") for path in (self.folder / "installed").glob("*.dist-info"))
        return {name.replace("_", "-"): version for name, version in stems}


class Uv(Pip):
    name, command = "uv", f"uv pip install --python {sys.executable} --no-python-downloads"


class Cargo(Client):
    name = layout = "cargo"

    def need(self, names, version, pinned=False):
        needed = "".join(f'{name} = "{"=" * pinned}{version}"\n' for name in names)
        self.write(
            "Cargo.toml", f'[package]\nname = "app"\nedition = "2021"\n[workspace]\n[dependencies]\n{needed}'
        )
        self.write("src/lib.rs", "")

    def install(self):
        return self.run("cargo fetch", CARGO_NET_RETRY="0")

    def installed(self):
        locked = re.findall(
            r'name = "(.+)"\nversion = "(.+)"\nsource', (self.folder / "Cargo.lock").read_text()
        )
        return {
            name: version
            for name, version in locked
            if list(self.home.glob(f".cargo/registry/cache/*/{name}-{version}.crate"))
        }


class Go(Client):
    name = layout = "go"

    def need(self, names, version, pinned=False):
        # Go takes the lowest version that is required unless it is told to upgrade, and has no other ranges.
        self.wanted = " ".join(f"example.org/Acme/{name}" + f"@v{version}" * pinned for name in names)
        self.upgrade = "" if pinned else "-u"
        self.write("go.mod", "module app\n\ngo 1.18\n")
        self.write(
            "app.go", "package app\n" + "".join(f'import _ "example.org/Acme/{name}"\n' for name in names)
        )

    def install(self):
        self.env |= {"GOSUMDB": "off", "GOTOOLCHAIN": "local", "GOFLAGS": "-mod=mod"}
        is_locked = (self.folder / "go.sum").exists()
        return self.run("go build ./..." if is_locked else f"go get {self.upgrade} {self.wanted}")

    def installed(self):
        return dict(re.findall(r"example.org/Acme/(\S+) v(\S+)", (self.folder / "go.mod").read_text()))


class Maven(Client):
    name, layout = "mvn", "maven"

    def need(self, names, version, pinned=False):
        self.write(
            "pom.xml", pom("app", "1", [(name, version if pinned else f"[{version},2)") for name in names])
        )

    def install(self):
        # Debian's copy of the plugin is linked in, since the test's repository has none.
        repository = self.home / "repository"
        if not repository.exists():
            subprocess.run(
                ["cp", "-r", "--symbolic-link", "--dereference", "/usr/share/maven-repo", repository],
                check=False,
                capture_output=True,
            )
        version = max(
            path.name
            for path in repository.glob("org/apache/maven/plugins/maven-dependency-plugin/[0-9]*.*.*")
        )
        goal = f"org.apache.maven.plugins:maven-dependency-plugin:{version}:build-classpath -Dmdep.outputFile=classpath"
        options = "-XX:TieredStopAtLevel=1 -Xshare:auto"
        return self.run(
            f"mvn --batch-mode --strict-checksums -s .m2/settings.xml -Dmaven.repo.local={repository} {goal}",
            MAVEN_OPTS=options,
        )

    def installed(self):
        return dict(re.findall(r"org/acme/([^/]+)/([^/]+)/", (self.folder / "classpath").read_text()))


CLIENTS = [Npm, Pnpm, ClassicYarn, Yarn, Pip, Uv, Cargo, Go, Maven]
