"""A lock file that its real tool wrote is read completely, and osv-scanner finds nothing in it that is missed here."""

import json
import urllib.parse

import pytest
from lock_writers import OSV_TYPES, Project, osv_database
from package_clients import TOOLS
from registries import Registries

JAVASCRIPT = {
    "npm": ("npm install", "package-lock.json"),
    "yarn-1": (f"{TOOLS}/yarn-1/node_modules/.bin/yarn install", "yarn.lock"),
    "yarn-4": (f"{TOOLS}/yarn-4/node_modules/.bin/yarn install", "yarn.lock"),
    "pnpm-7": (f"{TOOLS}/pnpm-7/node_modules/.bin/pnpm install --lockfile-only", "pnpm-lock.yaml"),
    "pnpm-8": (f"{TOOLS}/pnpm-8/node_modules/.bin/pnpm install", "pnpm-lock.yaml"),
    "pnpm-10": ("pnpm install", "pnpm-lock.yaml"),
    "bun": (f"{TOOLS}/bun/node_modules/.bin/bun install", "bun.lock"),
    "deno": ("deno install", "deno.lock"),
}
OTHERS = ["bills", "python", "go", "gradle", "composer", "bundler", "nuget"]


def plain(name):
    kind, rest = urllib.parse.unquote(name).split("?")[0].removeprefix("pkg:").split("/", 1)
    package, _, version = rest.rpartition("@")
    return kind, package.lower().replace(":", "/"), version.removeprefix("v")


def found_by_osv_scanner(project, file):
    line = f"osv-scanner scan source --offline --no-resolve --all-packages --format json --lockfile {file}"
    results = json.loads(project.run(line, **osv_database(project.site.folder / "osv")))["results"]
    packages = [each["package"] for result in results for each in result["packages"]]
    # It makes up a patch number for Go itself.
    return {
        plain(f"pkg:{OSV_TYPES[each['ecosystem']]}/{each['name']}@{each['version']}")
        for each in packages
        if each["name"] not in {"stdlib", "app", "one", "parts/one"} and each["ecosystem"]
    }


@pytest.mark.parametrize("tool", [*JAVASCRIPT, *OTHERS])
def test_every_package_is_read_found_and_placed(site, tool):
    project = Project(site.init(), Registries(site))
    files = project.javascript(*JAVASCRIPT[tool]) if tool in JAVASCRIPT else getattr(project, tool)()
    for file, expected in files.items():
        answer = site.json("check", "--from", project.folder / file)
        read = {plain(each["subject"]) for each in answer["decisions"] if each["subject"].startswith("pkg:")}
        assert {name for name in read if not {"app", "one", "parts/one"} & set(name)} == set(
            map(plain, expected)
        ), file
        assert tool == "bills" or answer["unchecked"] == []
        if file not in {"deno.lock", "pylock.toml", "go.sum"}:
            theirs = found_by_osv_scanner(project, file)
            assert len(theirs) >= 20 and theirs <= read, file

    [deep] = [name for name in expected if "deep" in name.lower()]
    site.issue(deep)
    answer = site.json("scan", "project", expect=1)
    places = {each["file"].removeprefix("project/"): each["line"] for each in answer["held"]}
    for file in files:
        lines = (project.folder / file).read_text().lower().splitlines()
        assert "deep" in lines[places[file] - 1], file
    is_installed = (project.folder / "node_modules").exists()
    assert is_installed == any("node_modules" in file for file in places), places
    assert [
        each
        for each in answer["unchecked"]
        if each["unreadable"] or "no lock file" in each["message"] and "obj/" not in each["file"]
    ] == []
