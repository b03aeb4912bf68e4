"""`check` calls nothing allowed that it has not read, and reads all that a dependency file installs."""

import json
import pathlib
import shutil
import subprocess
import tarfile
import zipfile

import pytest
from harness import BINARY, ROOT, Site

CASES = pathlib.Path(__file__).parent / "lists/cases"
DIGEST = "50e721e49c013f00c62cf59f2163542a9d8df02464efeb615d31051b0fddc326"
HELD = ["pkg:npm/quillfen@1.2.3", "pkg:pypi/quillfen@1.2.3"]


@pytest.fixture(scope="module")
def holding(tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("holding")).init()
    site.issue(*HELD)
    return site


def refused(site, path, *options):
    answer = site.json("check", "--from", path, *options, expect=1)
    return [decision["subject"] for decision in answer["decisions"] if not decision["allowed"]]


UNREAD = {
    "Podfile.lock": "PODS:\n  - Quillfen (1.2.3)\n",
    "pubspec.lock": 'packages:\n  quillfen:\n    dependency: "direct main"\n    version: "1.2.3"\n',
    "mix.lock": '%{\n  "quillfen": {:hex, :quillfen, "1.2.3"},\n}\n',
    "Package.resolved": '{"pins": [{"identity": "quillfen"}], "version": 2}',
    "conan.lock": '{"version": "0.5", "requires": ["quillfen/1.2.3"], "build_requires": []}',
    "package.json": '{"name": "app", "dependencies": {"quillfen": "1.2.3"}}',
    "pyproject.toml": '[project]\ndependencies = [\n  "quillfen==1.2.3",\n]\n',
    "Pipfile": '[packages]\nquillfen = "==1.2.3"\n',
    "environment.yml": "name: app\ndependencies:\n  - pip:\n    - quillfen==1.2.3\n",
    "Cargo.toml": '[package]\nname = "app"\n\n[dependencies]\nquillfen = "1.2.3"\n',
    "Gemfile": 'gem "quillfen", "1.2.3"\n',
}


@pytest.mark.parametrize("file", UNREAD)
def test_a_format_that_is_not_read_is_named_whatever_the_flags(holding, file):
    text, expected = UNREAD[file], {"environment.yml": "conda environment"}.get(file, file)
    paths = [holding.write(file, text), holding.write("requirements.txt", text.replace("\n", "\r\n")), "-"]
    attempts = [["check", "--from", path, "--skip-invalid"] for path in paths] + [
        ["check", "--from", "-", "--format=plain", "--skip-invalid"],
        ["check", "--from", holding.write("including.txt", f"a==1\n-r {file}\n"), "--skip-invalid"],
        ["--key", "ana", "import", "-", "--reason", "r", "--format=requirements", "--skip-invalid"],
    ]
    for arguments in attempts:
        said = holding.run(*arguments, stdin=text, expect=2).stderr
        assert expected in said.split(": it is ")[-1].split("; it is ")[-1], arguments
        assert "is not read" in said or "pip takes only requirements" in said
        assert "--skip-invalid" not in said


@pytest.mark.parametrize(
    ("name", "text", "options"),
    [
        ("modules.txt", "example.com/quillfen v1.2.3\n", []),
        ("tree.txt", "app@1.0.0\n`-- quillfen@1.2.3\n", []),
        ("other.lock", '[[package]]\nname = "quillfen"\nversion = "1.2.3"\nmirror = "a"\n', []),
        ("lock.json", (CASES / "repository/cli/npm-shrinkwrap.json").read_text(), ["--format=plain"]),
        ("lock.json", (CASES / "repository/cli/npm-shrinkwrap.json").read_text(), ["--format=osv"]),
    ],
)
def test_a_file_with_no_good_row_is_never_skipped(holding, name, text, options):
    path = holding.write(name, text)
    assert "--skip-invalid" not in holding.run("check", "--from", path, *options, expect=2).stderr
    holding.run("check", "--from", path, *options, "--skip-invalid", expect=2)


def test_a_project_is_no_feed(holding):
    for number in range(20):
        holding.write(f"node_modules/p{number}/package.json", '{"name": "quillfen", "version": "1.2.3"}')
    for folder in ["node_modules", CASES / "repository"]:
        for options in [[], ["--skip-invalid"]]:
            assert "each lock file" in holding.run("check", "--from", folder, *options, expect=2).stderr


def test_a_folder_or_a_package_file_says_that_only_digests_were_compared(holding):
    manifest = holding.write("installed/quillfen/package.json", '{"name": "quillfen", "version": "1.2.3"}')
    with tarfile.open(holding.folder / "quillfen-1.2.3.tgz", "w:gz") as packed:
        packed.add(manifest, "package/package.json")
    with zipfile.ZipFile(holding.folder / "download", "w") as packed:
        packed.writestr("quillfen-1.2.3.dist-info/METADATA", "Name: quillfen")
    remedies = {
        "installed": "lazaret scan",
        "quillfen-1.2.3.tgz": "pkg:TYPE/NAME@VERSION",
        "download": "pkg:TYPE/NAME@VERSION",
        str(CASES / "repository/cli/npm-shrinkwrap.json"): "--from",
    }
    for path, remedy in remedies.items():
        [gap] = holding.json("check", path)["unchecked"]
        assert gap["file"] == path
        assert all(words in gap["message"] for words in ["only", "digest", remedy])
        assert gap["message"] in holding.run("check", path).stdout
    assert holding.json("check", holding.write("notes", "text"), "pkg:npm/other@1.0.0")["unchecked"] == []


def test_the_product_of_a_bill_of_materials_is_checked_and_not_imported(holding):
    path = CASES / "sbom-root/bom.json"
    assert refused(holding, path) == [HELD[0]]
    answer = holding.json("--key", "ana", "import", path, "--reason", "r", "--dry-run")
    assert (answer["issued"], answer["already"]) == (1, 0)


@pytest.mark.parametrize(
    ("held", "path"),
    [
        (DIGEST, "sbom-digest/bom.json"),
        (DIGEST, "requirement-by-url/requirements.txt"),
        ("pkg:pypi/quillfen", "requirement-by-url/requirements.txt"),
        ("pkg:pypi/quillfen@1.2.3", "requirement-by-url/requirements.txt"),
    ],
)
def test_every_name_of_an_entry_counts(site, held, path):
    site.init().run("check", "--from", CASES / path)
    site.issue(held)
    assert len(refused(site, CASES / path)) == 1


def npm_lock(packages):
    return json.dumps({"lockfileVersion": 3, "packages": packages})


UV_PACKAGE = 'requires-python = ">=3"\n[[package]]\nname = "quillfen"\nversion = "1.2.3"\n'
PACKAGE_FILES = {
    "wheel.txt": "a==1\n./wheels/quillfen-1.2.3-py3-none-any.whl\n",
    "sdist.txt": "a==1\nhttps://files.example/quillfen-1.2.3.tar.gz?download=1\n",
    "renamed.txt": "other @ https://files.example/quillfen-1.2%2E3-py3-none-any.whl\n",
    "uv.lock": UV_PACKAGE + 'source = { path = "wheels/quillfen-1.2.3-py3-none-any.whl" }\n',
    "v3.json": npm_lock({"node_modules/quillfen": {"version": "1.2.3", "resolved": "file:quillfen.tgz"}}),
    "v1.json": json.dumps(
        {
            "lockfileVersion": 1,
            "dependencies": {"a": {"version": "https://registry.example/quillfen/-/quillfen-1.2.3.tgz"}},
        }
    ),
}


@pytest.mark.parametrize("name", PACKAGE_FILES)
def test_a_package_file_is_checked_as_what_it_says_it_is_and_not_imported_so(holding, name):
    path = holding.write(name, PACKAGE_FILES[name])
    assert set(refused(holding, path)) < set(HELD)
    answer = holding.json("--key", "ana", "import", path, "--reason", "r", "--dry-run")
    assert (answer["already"], len(answer["unresolved"])) == (0, 1)


def test_a_pdm_lock_is_python(holding):
    lock = '[metadata]\ncontent_hash = "0"\n\n[[package]]\nname = "quillfen"\nversion = "1.2.3"\n'
    assert refused(holding, holding.write("pdm.lock", lock)) == [HELD[1]]


def test_a_projects_own_packages_are_no_unchecked_dependencies(holding):
    members = '[manifest]\nmembers = ["quillfen"]\n[[package]]'
    uv = UV_PACKAGE.replace("[[package]]", members) + 'source = { editable = "libs/quillfen" }\n'
    paths = [holding.write("uv.lock", uv), holding.write("requirements.txt", "-e .[test]\na==1\n")]
    for path in [*paths, *(CASES / "own-workspace").iterdir()]:
        answer = holding.json("check", "--from", path, "--strict")
        assert (answer["unchecked"], len(answer["own"])) == ([], 1), path


NOT_OWN = {
    "Cargo.lock": (
        'version = 4\n[[package]]\nname = "patched"\nversion = "1.0.0"\n[[package]]\nname = "user"\n'
        'version = "1.0.0"\nsource = "registry+https://mirror.example/"\ndependencies = ["patched"]\n'
    ),
    "package-lock.json": npm_lock({"": {"workspaces": ["packages/*"]}, "vendor/copy": {"version": "1.0.0"}}),
    "uv.lock": UV_PACKAGE + 'source = { editable = "../elsewhere" }\n',
    "requirements.txt": "-e .\n",
}


@pytest.mark.parametrize("name", NOT_OWN)
def test_a_local_copy_of_a_dependency_stays_unchecked(holding, name):
    answer = holding.json("check", "--from", holding.write(name, NOT_OWN[name]), "--strict", expect=1)
    assert len(answer["unchecked"]) == 1


def test_the_ci_example_names_every_file_that_holds_a_package(site):
    site.init()
    token, server = site.token("ci", "decide"), site.serve()
    settings = {"LAZARET_LEDGER": server.url, "LAZARET_TRUST": site.ledger_id, "LAZARET_TOKEN": token}
    environment = site.env | settings | {"PATH": f"{BINARY.parent}:{site.env['PATH']}"}

    def step(folder, *options):
        command = [ROOT / "examples/ci-check.sh", *options]
        done = subprocess.run(
            command, cwd=folder, env=environment, check=False, capture_output=True, text=True
        )
        return done.returncode, done.stdout + done.stderr

    project = shutil.copytree(CASES / "repository", site.folder / "project")
    assert step(project)[0] == 0
    site.issue(*HELD)
    status, said = step(project)
    assert status == 1
    assert all(file in said for file in ["cli/npm-shrinkwrap.json", "requirements/main.txt", "web/yarn.lock"])
    (project / "Podfile.lock").write_text(UNREAD["Podfile.lock"])
    assert (
        step(project)[0] == 1
        and step(project, "--exclude=requirements*", "--exclude=web", "--exclude=cli")[0] == 2
    )
    assert step(CASES / "own-workspace", "--strict")[0] == 0
