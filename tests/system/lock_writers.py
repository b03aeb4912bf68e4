"""Real tools, each writing its lock file for made-up packages that the test serves or packs itself."""

import json
import os
import pathlib
import shlex
import subprocess
import sys
import zipfile

from registries import subject, zipped

NAMES = [f"many-{number}" for number in range(40)]
QUIET = {
    "DENO_NO_UPDATE_CHECK": "1",
    "DO_NOT_TRACK": "1",
    "DOTNET_CLI_TELEMETRY_OPTOUT": "1",
    "DOTNET_CLI_WORKLOAD_UPDATE_NOTIFY_DISABLE": "1",
    "DOTNET_SYSTEM_GLOBALIZATION_INVARIANT": "1",
    "SYFT_CHECK_FOR_APP_UPDATE": "false",
    "PIP_DISABLE_PIP_VERSION_CHECK": "1",
    "NPM_CONFIG_UPDATE_NOTIFIER": "false",
    "NPM_CONFIG_AUDIT": "false",
    "YARN_ENABLE_TELEMETRY": "0",
    "YARN_NPM_MINIMAL_AGE_GATE": "0",
    "YARN_UNSAFE_HTTP_WHITELIST": "127.0.0.1",
}


class Project:
    """Each method writes lock files, and returns the names that each of them must give."""

    def __init__(self, site, registries):
        self.site, self.registries, self.folder = site, registries, site.folder / "project"
        self.url = registries.index.url
        self.env = {"PATH": os.environ["PATH"], "HOME": str(site.write("home/.keep", "").parent)} | QUIET

    def write(self, name, content):
        return self.site.write(
            f"project/{name}", json.dumps(content) if isinstance(content, dict) else content
        )

    def run(self, line, **env):
        done = subprocess.run(
            shlex.split(line),
            cwd=self.folder,
            env=self.env | env,
            check=False,
            capture_output=True,
            text=True,
            timeout=240,
            stdin=subprocess.DEVNULL,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def publish(self, layout, names=NAMES):
        self.registries.publish(layout, "deep-kit", "1.1.0")
        for name in names:
            self.registries.publish(layout, name, "1.2.0", needs=("deep-kit", "1.1.0"))
        return {subject(layout, name, "1.2.0").replace("/@", "/%40") for name in names} | {
            subject(layout, "deep-kit", "1.1.0")
        }

    def javascript(self, command, file):
        """Besides plain packages, it has a scope, an alias and a workspace."""
        expected = self.publish("npm", [*NAMES, "@acme/ui", "under_score"]) | {"pkg:npm/real-kit@2.0.0-rc.1"}
        self.registries.publish("npm", "real-kit", "2.0.0-rc.1")
        needs = dict.fromkeys([*NAMES, "under_score"], "^1.0.0") | {"alias-kit": "npm:real-kit@2.0.0-rc.1"}
        self.write(
            "package.json",
            {
                "name": "app",
                "version": "1.0.0",
                "private": True,
                "workspaces": ["parts/*"],
                "dependencies": needs,
            },
        )
        self.write(
            "parts/one/package.json",
            {"name": "one", "version": "1.0.0", "dependencies": {"@acme/ui": "^1.0.0"}},
        )
        self.write("pnpm-workspace.yaml", "packages: [parts/*]\n")
        self.write(".npmrc", f"registry={self.url}/npm/\n")
        self.write(".yarnrc", f'registry "{self.url}/npm/"\ndisable-self-update-check true\n')
        self.run(command, **({"YARN_NPM_REGISTRY_SERVER": f"{self.url}/npm"} if "yarn-4" in command else {}))
        return {file: expected}

    def bills(self):
        [expected] = self.javascript("npm install", "").values()
        self.write("npm.spdx.json", self.run("npm sbom --sbom-format spdx"))
        self.write("npm.cdx.json", self.run("npm sbom --sbom-format cyclonedx"))
        forms = {
            "cyclonedx-xml": "bom.xml",
            "cyclonedx-xml@1.2": "old.cdx.xml",
            "spdx-json@2.2": "syft.spdx.json",
            "spdx-tag-value": "syft.spdx",
        }
        self.run(
            "syft scan file:package-lock.json "
            + " ".join(f"-o {form}={file}" for form, file in forms.items())
        )
        return dict.fromkeys(["npm.spdx.json", "npm.cdx.json", *forms.values()], expected)

    def python(self):
        expected = self.publish("pypi")
        index = f"{self.url}/pypi/simple/"
        self.write(
            "pyproject.toml",
            f'[project]\nname = "app"\nversion = "1"\nrequires-python = ">=3.9"\ndependencies = {json.dumps(NAMES)}\n',
        )
        self.run(
            f"uv export --python {sys.executable} --format pylock.toml --output-file pylock.toml",
            UV_DEFAULT_INDEX=index,
        )
        lines = [f'{name} = "*"\n' for name in NAMES]
        self.write(
            "Pipfile",
            f'[[source]]\nname = "own"\nurl = "{index}"\nverify_ssl = false\n[packages]\n{"".join(lines[:20])}[dev-packages]\n{"".join(lines[20:30])}[docs]\n{"".join(lines[30:])}',
        )
        self.run(
            f"pipenv lock --python {sys.executable}", PIP_INDEX_URL=index, VIRTUALENV_NO_PERIODIC_UPDATE="1"
        )
        return dict.fromkeys(["uv.lock", "pylock.toml", "Pipfile.lock"], expected)

    def go(self):
        expected = self.publish("go")
        self.write("go.mod", "module app\n\ngo 1.18\n")
        self.write(
            "app.go", "package app\n" + "".join(f'import _ "example.org/Acme/{name}"\n' for name in NAMES)
        )
        self.run(
            "go mod tidy", GOPROXY=f"{self.url}/go", GOSUMDB="off", GOTOOLCHAIN="local", GOFLAGS="-modcacherw"
        )
        return {"go.mod": expected | {"pkg:golang/stdlib@v1.18.0"}, "go.sum": expected}

    def gradle(self):
        expected = self.publish("maven")
        needs = "".join(f"implementation 'org.acme:{name}:1.+'\n" for name in NAMES)
        repository = f"repositories {{ maven {{ url = '{self.url}/maven'; allowInsecureProtocol = true }} }}"
        self.write("settings.gradle", "")
        self.write(
            "build.gradle",
            f"plugins {{ id 'java' }}\n{repository}\ndependencyLocking {{ lockAllConfigurations() }}\ndependencies {{\n{needs}}}\n",
        )
        self.run(
            f"gradle --no-daemon --gradle-user-home {self.env['HOME']}/gradle dependencies --write-locks"
        )
        return {"gradle.lockfile": expected}

    def composer(self):
        def package(name, **more):
            return {
                "name": f"acme/{name}",
                "version": "v1.2.0",
                "dist": {"type": "zip", "url": f"{self.url}/{name}.zip"},
            } | more

        packages = [package("deep-kit"), *(package(name, require={"acme/deep-kit": "^1"}) for name in NAMES)]
        wanted = [dict.fromkeys((f"acme/{name}" for name in half), "^1") for half in [NAMES[:20], NAMES[20:]]]
        self.write(
            "composer.json",
            {
                "repositories": [{"packagist.org": False}, {"type": "package", "package": packages}],
                "require": wanted[0],
                "require-dev": wanted[1],
            },
        )
        self.run("composer update --no-install --no-audit --no-interaction", COMPOSER_ALLOW_SUPERUSER="1")
        return {"composer.lock": {f"pkg:composer/{each['name']}@v1.2.0" for each in packages}}

    def bundler(self):
        self.write("vendor/cache/.keep", "")
        self.write(
            "build.rb",
            f"""require 'rubygems/package'
            Dir.chdir 'vendor/cache'
            {json.dumps([*NAMES, "deep-kit"])}.each do |name|
              Gem::Package.build(Gem::Specification.new(name, '1.2.0') do |gem|
                gem.platform = Gem::Platform.local if name == 'many-1'
                gem.add_dependency 'deep-kit', '>= 1' unless name == 'deep-kit'
              end, true)
            end""",
        )
        self.write("Gemfile", f"source '{self.url}'\n" + "".join(f"gem '{name}'\n" for name in NAMES))
        self.run("ruby build.rb")
        self.run("bundle install --local", BUNDLE_PATH=f"{self.env['HOME']}/gems")
        own = self.run("bundle --version").split()[-1]
        return {
            "Gemfile.lock": {f"pkg:gem/{name}@1.2.0" for name in [*NAMES, "deep-kit"]}
            | {f"pkg:gem/bundler@{own}"}
        }

    def nuget(self):
        for name in [*NAMES, "Deep.Kit"]:
            needs = '<dependencies><dependency id="Deep.Kit" version="1.2.0"/></dependencies>' * (
                name != "Deep.Kit"
            )
            details = f"<package><metadata><id>{name}</id><version>1.2.0</version><authors>a</authors><description>d</description>{needs}</metadata></package>"
            self.site.write(f"feed/{name}.1.2.0.nupkg", zipped({f"{name}.nuspec": details}))
        self.write(
            "nuget.config",
            f'<configuration><packageSources><clear/><add key="own" value="{self.site.folder}/feed"/></packageSources></configuration>',
        )
        settings = "<TargetFramework>net10.0</TargetFramework><NuGetAudit>false</NuGetAudit><UseAppHost>false</UseAppHost>"
        needs = "".join(f'<PackageReference Include="{name}" Version="1.*"/>' for name in NAMES)
        self.write(
            "app.csproj",
            f'<Project Sdk="Microsoft.NET.Sdk"><PropertyGroup>{settings}</PropertyGroup><ItemGroup>{needs}</ItemGroup></Project>',
        )
        self.run("dotnet restore --use-lock-file --disable-build-servers")
        return {"packages.lock.json": {f"pkg:nuget/{name}@1.2.0" for name in [*NAMES, "Deep.Kit"]}}


OSV_TYPES = {
    "npm": "npm",
    "PyPI": "pypi",
    "Go": "golang",
    "Maven": "maven",
    "Packagist": "composer",
    "RubyGems": "gem",
    "NuGet": "nuget",
    "crates.io": "cargo",
}


def osv_database(folder: pathlib.Path, records=()):
    """Returns the environment in which osv-scanner finds it."""
    for ecosystem in OSV_TYPES:
        (folder / "osv-scanner" / ecosystem).mkdir(parents=True, exist_ok=True)
        with zipfile.ZipFile(folder / "osv-scanner" / ecosystem / "all.zip", "w") as archive:
            for record in records:
                if record["affected"][0]["package"]["ecosystem"] == ecosystem:
                    archive.writestr(f"{record['id']}.json", json.dumps(record))
    return {"OSV_SCANNER_LOCAL_DB_CACHE_DIRECTORY": str(folder)}
