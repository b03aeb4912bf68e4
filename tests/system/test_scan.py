"""`scan` finds what is held wherever it is named or installed, and says what it could not check."""

import hashlib
import json
import pathlib
import re

import jsonschema
import pytest
from harness import Site
from package_clients import TOOLS
from registries import tarball, zipped
from test_lists_reading import SAVED

CASES = pathlib.Path(__file__).parent / "lists/cases"
A, B = (hashlib.sha256(text).hexdigest() for text in (b"a", b"b"))
NPM, PYPI, JAR = "pkg:npm/quillfen@1.2.3", "pkg:pypi/quillfen@1.2.3", "pkg:maven/org.fenworks/quillfen@1.2.3"
HELD = [
    NPM,
    PYPI,
    JAR,
    "pkg:gem/quillfen@1.2.3",
    "pkg:golang/example.com/quillfen@v1.2.3",
    "pkg:composer/fenworks/quillfen@1.2.3",
    "pkg:nuget/quillfen@1.2.3",
    "pkg:cargo/quillfen@1.2.3",
]
COMMIT = "ab" * 20

# Each file, the names that it gives, and how many of its entries are not fully checked.
SAMPLES = {
    "1/yarn.lock": (
        '"a@npm:@s/real@^1", "@s/real@^1":\n  version "1.0.0"\n  dependencies:\n    version "^2"\n"b@file:../b":\n  version "1.0.0"\n',
        ["npm/%40s/real@1.0.0"],
        1,
    ),
    "2/yarn.lock": (
        '__metadata:\n  version: 4\n"a@patch:a@^1#x":\n  version: 1.0.0\n  resolution: "a@patch:a@npm%3A1.0.0#x::hash=1"\n"g@x":\n  version: 1.0.0\n  resolution: "g@https://git.example/g.git#commit=12"\n"app@workspace:.":\n  resolution: "app@workspace:."\n',
        ["npm/a@1.0.0"],
        1,
    ),
    "5/pnpm-lock.yaml": (
        "lockfileVersion: 5.4\npackages:\n  /@s/a_b/1.0.0_@t+c@2.0.0: {}\n  git.example/x/y/12:\n    name: y\n    resolution: {type: git}\n",
        ["npm/%40s/a_b@1.0.0"],
        1,
    ),
    "6/pnpm-lock.yaml": (
        "lockfileVersion: '6.0'\npackages:\n  /@s/a@1.0.0(@t/c@2.0.0): {}\n",
        ["npm/%40s/a@1.0.0"],
        0,
    ),
    "11/pnpm-lock.yaml": (
        "---\nlockfileVersion: '9.0'\npackages:\n  pnpm@11.0.0: {}\n---\nlockfileVersion: '9.0'\npackages:\n  '@s/a@1.0.0': {}\n",
        ["npm/pnpm@11.0.0", "npm/%40s/a@1.0.0"],
        0,
    ),
    "bun.lock": (
        '// noted\n{"lockfileVersion": 0, "packages": {"x": ["a@1.0.0", "", {}, ""], "g": ["g@github:x/g#12", {}],},}',
        ["npm/a@1.0.0"],
        1,
    ),
    "1/deno.lock": (json.dumps({"https://deno.example/a.ts": A}), [f"sha256:{A}"], 1),
    "2/deno.lock": ('{"version": "2", "npm": {"packages": {"a_b@1.0.0_c@2.0.0": {}}}}', ["npm/a_b@1.0.0"], 0),
    "3/deno.lock": (
        '{"version": "3", "packages": {"jsr": {"@std/path@1.0.0": {}}, "npm": {"a@1.0.0": {}}}}',
        ["npm/a@1.0.0", "jsr/%40std/path@1.0.0", "npm/%40jsr/std__path@1.0.0"],
        0,
    ),
    "go.mod": (
        'module x\ngo 1.21\ntoolchain go1.22.3\nrequire (\n\t"x.example/a" v1.0.0 // indirect\n\tx.example/b v1.0.0\n\tx.example/c v1.0.0\n)\nreplace x.example/a v2.0.0 => x.example/d v1.0.0\nreplace (\n\tx.example/b => x.example/e v1.1.0\n\tx.example/c => ../c\n)\nexclude x.example/f v1.0.0\n',
        [
            "golang/x.example/d@v1.0.0",
            "golang/x.example/e@v1.1.0",
            "golang/x.example/a@v1.0.0",
            "golang/stdlib@v1.22.3",
        ],
        1,
    ),
    "Gemfile.lock": (
        f"GIT\n  remote: x\n  specs:\n    g (1.0)\nGEM\n  specs:\n    a (1.0-java)\nCHECKSUMS\n  a (1.0-java) sha256={A}\n",
        ["gem/a@1.0"],
        1,
    ),
    "packages.config": ('<packages>\n<package id="A.B" version="1.0" /></packages>', ["nuget/A.B@1.0"], 0),
    "compile.lockfile": ("# noted\norg.a:b:1.0\n", ["maven/org.a/b@1.0"], 0),
    "pom.xml": (
        "<project><modelVersion>4.0.0</modelVersion><name>J&oslash;rn</name><properties><v>1.${m}</v><m>0</m></properties><dependencies>\n<dependency><groupId>g</groupId><artifactId>a</artifactId><version>${v}</version><exclusions><exclusion><groupId>g</groupId><artifactId>x</artifactId></exclusion></exclusions></dependency>\n<!-- <dependency><artifactId>y</artifactId></dependency> --><dependency><groupId>g</groupId><artifactId>b</artifactId><version>[1,2)</version></dependency></dependencies><profiles><profile><properties><m>1</m></properties></profile></profiles></project>",
        ["maven/g/a@1.0", "maven/g/a@1.1", "maven/g/b"],
        2,
    ),
    "app.spdx": (
        "SPDXVersion: SPDX-2.3\nPackageName: a\nPackageComment: <text>x\nPackageName: y\n</text>\nExternalRef: PACKAGE-MANAGER purl pkg:npm/a@1.0.0\n",
        ["npm/a@1.0.0"],
        0,
    ),
    "app.spdx.yaml": (
        "spdxVersion: SPDX-2.2\npackages:\n- name: a\n  versionInfo: 1.10\n  externalRefs: [{referenceType: purl, referenceLocator: 'pkg:pypi/a'}]\n",
        ["pypi/a@1.10"],
        0,
    ),
    "app.spdx.xml": (
        "<Document><spdxVersion>SPDX-2.3</spdxVersion><packages><name>x</name></packages><packages><externalRefs><referenceType>purl</referenceType><referenceLocator>pkg:npm/a@1.0.0</referenceLocator></externalRefs></packages></Document>",
        ["npm/a@1.0.0"],
        1,
    ),
    "three.json": (
        json.dumps(
            {
                "@context": "https://spdx.org/rdf/3.0.1/spdx-context.jsonld",
                "@graph": [{"type": "software_Package", "software_packageUrl": "pkg:npm/a@1.0.0"}],
            }
        ),
        ["npm/a@1.0.0"],
        0,
    ),
    "any.xml": (
        f'<b:bom xmlns:b="http://cyclonedx.org/schema/bom/1.6"><b:components><b:component><b:hashes><b:hash alg="SHA-256">{A}</b:hash></b:hashes><b:components><b:component><b:purl>pkg:npm/a@1.0.0?x=1&amp;y=2</b:purl></b:component></b:components></b:component></b:components></b:bom>',
        [f"sha256:{A}", "npm/a@1.0.0?x=1&y=2"],
        1,
    ),
    ".github/workflows/ci.yml": (
        f"on: push\njobs:\n  a:\n    container: node:20\n    services: {{db: {{image: 'redis:7'}}}}\n    steps:\n    - uses: o/r/sub@v4\n    - uses: o/p@{COMMIT} # v1.2.3\n    - uses: ./own\n    - run: 'uses: o/x@v1'\n  b:\n    uses: o/w/.github/workflows/w.yml@v1.0.0\n",
        [
            "docker/redis@7",
            "docker/node@20",
            "github/o/r@v4#sub",
            f"github/o/p@{COMMIT}",
            "github/o/p@v1.2.3",
            "github/o/w@v1.0.0#.github/workflows/w.yml",
        ],
        1,
    ),
    "Dockerfile.ci": (
        'ARG V="20"\nFROM --platform=$P \\\n  node:${V} AS Build\nRUN <<END\nfrom os import path\nEND\nFROM build\nCOPY --from=acme/tool:1 / /\nRUN --mount=type=bind,from=0 true\nFROM $UNSET\nfrom scratch\n',
        ["docker/node@20", "docker/acme/tool@1"],
        2,
    ),
    "stack.yml": (
        "x-base: &base\n  image: nginx:1.25\nservices:\n  a:\n    <<: *base\n  b:\n    image: redis:${TAG:-7}\n    <<: *base\n",
        ["docker/nginx@1.25", "docker/redis@7"],
        1,
    ),
    "deploy.yaml": (
        f"apiVersion: v1\nkind: ConfigMap\n---\napiVersion: batch/v1\nkind: CronJob\nspec: {{jobTemplate: {{spec: {{template: {{spec: {{initContainers: [{{image: busybox}}], volumes: [{{image: {{reference: 'acme/data@sha256:{B}'}}}}]}}}}}}}}}}\n",
        ["docker/busybox@latest", f"docker/acme/data@sha256:{B}"],
        0,
    ),
    "compose.yaml": (
        "services:\n  a:\n    command: [\n    !x,b\n    ]\n    image: a:1\n    user: |\n      x",
        ["docker/a@1"],
        0,
    ),
    "kustomization.yaml": (
        "images:\n- name: app\n  newName: acme/app\n  newTag: '1.10'\n",
        ["docker/acme/app@1.10"],
        0,
    ),
}


@pytest.fixture(scope="module")
def holding(tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("holding")).init()
    site.json(
        "--key",
        "ana",
        "issue",
        *HELD,
        f"sha256:{hashlib.sha256(b'payload').hexdigest()}",
        "--reason",
        "see [here](https://x.example) {0} \x1b[2J",
    )
    return site


def tree(site, name, files):
    for path, content in files.items():
        site.write(f"{name}/{path}", content)
    return site.folder / name


def held(site, folder, *options):
    answer = site.json("scan", folder.name, *options, expect=1)
    return sorted(
        (each["file"].removeprefix(f"{folder.name}/"), each["subject"][:40]) for each in answer["held"]
    )


def test_each_lock_file_of_the_cases_is_refused_by_scan_and_by_check_under_any_name(holding):
    paths = sorted(path for path in (CASES / "lock-files").rglob("*") if path.is_file())
    assert sorted(
        each["file"] for each in holding.json("scan", CASES / "lock-files", expect=1)["held"]
    ) == sorted(map(str, paths))
    for path in paths:
        for way, save in SAVED.items():
            # In some formats the first line's indentation has a meaning. Those are read rightly, or not at all.
            done = holding.run(
                "check", "--from", holding.write(f"saved/{path.name}", save(path.read_text())), expect=None
            )
            assert done.returncode == 1 or (done.returncode, way) == (2, "spaces-and-gaps"), (path, way)
        holding.run("check", "--from", "-", stdin=path.read_text(), expect=1)
        assert (
            "leave out --format"
            in holding.run("check", "--from", path, "--format=plain", "--skip-invalid", expect=2).stderr
        )


@pytest.mark.parametrize("file", SAMPLES)
def test_each_version_and_corner_of_a_format_reads_the_same_however_it_is_saved(holding, file):
    text, names, gaps = SAMPLES[file]
    expected = [name if name.startswith("sha256:") else f"pkg:{name}" for name in names]
    for way in ["clean", "bom", "utf16-crlf", "windows-1252"]:
        folder = tree(holding, f"sample-{re.sub(r'[^a-z0-9]', '-', file)}-{way}", {file: SAVED[way](text)})
        answer = holding.json("check", "--from", folder / file)
        assert ([each["subject"] for each in answer["decisions"]], len(answer["unchecked"])) == (
            expected,
            gaps,
        ), way
        scanned = holding.json("scan", folder)
        assert ([each["entries"] for each in scanned["read"]], len(scanned["unchecked"])) == (
            [len(names)],
            gaps,
        ), way


CUT = {
    "yarn.lock": 'a@^1:\n<<<<<<< ours\n  version "1.0.0"\n=======\n  version "1.1.0"\n>>>>>>> theirs\n',
    "pnpm-lock.yaml": "lockfileVersion: '9.0'\npackages:\n  a@1.0.0: {resolution: {",
    "bun.lock": '{"lockfileVersion": 1, "packages": {"a": ["a@1.0.0"',
    "deno.lock": '{"version": "6", "npm": {}}',
    "go.mod": "module x\n<<<<<<< ours\n",
    "go.sum": "x.example/a v1.0.0",
    "Gemfile.lock": "GEM\n  specs:\n    a (1.",
    "Pipfile.lock": "{}",
    "pylock.toml": 'lock-version = "2.0"\n',
    "composer.lock": '{"packages": 7}',
    "packages.lock.json": '{"version": 1, "dependencies": {"net8.0": []}}',
    "gradle.lockfile": "org.a:b",
    "bom.xml": "<bom><components><component>",
    "pom.xml": "<html/>",
    "a.spdx": "SPDXVersion: SPDX-2.3\nPackageComment: <text>\nPackageName: a\n",
    "compose.yaml": "services:\n\ta: [",
    "Podfile.lock": "PODS:\n",
    "a.jar": "not a zip",
    "a.tgz": tarball({"package/package.json": "{}"})[:40],
}


def test_a_file_that_cannot_be_read_is_named_and_hides_nothing_in_the_others(holding):
    folder = tree(holding, "cut", CUT)
    answer = holding.json("scan", folder, expect=2)
    assert {pathlib.Path(each["file"]).name for each in answer["unchecked"] if each["unreadable"]} == set(CUT)
    tree(holding, "cut", {"requirements.txt": "quillfen==1.2.3\n"})
    assert held(holding, folder) == [("requirements.txt", PYPI)]
    assert (
        "nothing was found"
        in holding.run(
            "scan", tree(holding, "bare", {"a.txt": "", "a.json": "[", "a.yaml": "a: ["}), expect=2
        ).stderr
    )
    assert "missing" in holding.run("scan", "missing", expect=2).stderr


def test_a_manifest_is_unchecked_unless_a_lock_file_stands_for_it(holding):
    needs = '{"workspaces": ["parts/*"], "dependencies": {"a": "1"}}'
    files = dict.fromkeys(["package.json", "parts/in/package.json", "examples/out/package.json"], needs)
    files |= {
        "yarn.lock": 'a@1:\n  version "1.0.0"\n',
        "tool/requirements-docs.txt": "a==1\n",
        "java/build.gradle": "",
        "java/settings-gradle.lockfile": "empty=\n",
        "requirements/README.txt": "Some words.\n",
        "esm/package.json": '{"type": "module"}',
        "tool/pyproject.toml": "[project]\n",
    }
    files |= {
        "chart/pod.yaml": "apiVersion: v1\nkind: Pod\n{{- if .Values.a }}\nimage: {{ .Values.image }}\n"
    }
    folder = tree(holding, "manifests", files)
    (folder / "elsewhere").symlink_to(CASES)
    (folder / "loop").symlink_to(folder)
    named = {
        each["file"].removeprefix("manifests/") for each in holding.json("scan", "manifests")["unchecked"]
    }
    assert named == {
        "examples/out/package.json",
        "tool/pyproject.toml",
        "java/build.gradle",
        "chart/pod.yaml",
        "elsewhere",
    }
    holding.run("scan", folder, "--strict", expect=2)


def test_installed_packages_are_found_by_name_and_by_digest(holding):
    manifest, metadata = (
        '{"name": "quillfen", "version": "1.2.3"}',
        "Metadata-Version: 2.1\nName: QuillFen\nVersion: 1.2.3\n\nName: other\n",
    )
    store = tree(
        holding,
        "store",
        {
            "x/node_modules/quillfen/package.json": manifest,
            "x/node_modules/user/package.json": '{"name": "user", "version": "1.0.0"}',
        },
    )
    files = {
        f"node_modules/p{number}/package.json": json.dumps({"name": f"p{number}", "version": "1.0.0"})
        for number in range(300)
    }
    expected = {
        "node_modules/@s/a/node_modules/alias/package.json": manifest,
        "node_modules/.pnpm/quillfen@1.2.3/node_modules/quillfen/package.json": manifest,
        "node_modules/p7/dist/bundle.js": "payload",
        ".venv/lib/python3.11/site-packages/quillfen-1.2.3.dist-info/METADATA": metadata,
        ".venv/lib/python3.11/site-packages/old.egg-info": metadata,
        ".venv/lib/python3.11/site-packages/evil.pth": "payload",
    }
    harmless = {
        "node_modules/p1/yarn.lock": 'quillfen@^1:\n  version "1.2.3"\n',
        "node_modules/p1/test/package.json": manifest,
        "src/bundle.js": "payload",
    }
    folder = tree(holding, "installed", files | expected | harmless)
    (folder / "node_modules/quillfen").symlink_to(".pnpm/quillfen@1.2.3/node_modules/quillfen")
    assert [file for file, _ in held(holding, folder)] == sorted(expected)
    assert [file for file, _ in held(holding, folder, "--names-only")] == sorted(
        file for file in expected if expected[file] != "payload"
    )
    (folder / "node_modules/user").symlink_to(store / "x/node_modules/user")
    assert (str(store / "x/node_modules/quillfen/package.json"), NPM) in held(holding, folder)
    holding.run("scan", folder / "node_modules/@s/a/node_modules/alias", expect=1)


def test_package_files_are_found_by_what_is_in_them_by_their_names_and_by_their_digests(site):
    inner = zipped(
        {
            "META-INF/maven/org.fenworks/quillfen/pom.properties": "groupId=org.fenworks\nartifactId=quillfen\nversion=1.2.3\n"
        }
    )
    manifest = '{"name": "quillfen", "version": "1.2.3"}'
    files = {
        "renamed.tgz": tarball({"package/package.json": manifest}),
        "bundling-1.0.0.tgz": tarball(
            {
                "package/package.json": '{"name": "bundling", "version": "1.0.0"}',
                "package/node_modules/quillfen/package.json": manifest,
            }
        ),
        "renamed.whl": zipped({"quillfen-1.2.3.dist-info/METADATA": "Name: quillfen\nVersion: 1.2.3\n"}),
        "quillfen-1.2.3-py3-none-any.whl": zipped({"a-1.dist-info/METADATA": "Name: a\nVersion: 1\n"}),
        "source.tar.gz": tarball({"x/PKG-INFO": "Name: quillfen\nVersion: 1.2.3\n"}),
        "renamed.crate": tarball({"x/Cargo.toml": '[package]\nname = "quillfen"\nversion = "1.2.3"\n'}),
        "app.war": zipped({"WEB-INF/lib/boot.jar": zipped({"BOOT-INF/lib/q.jar": inner})}),
        ".m2/repository/org/fenworks/quillfen/1.2.3/quillfen-1.2.3.jar": zipped({"A.class": ""}),
        "nameless.jar": zipped({"B.class": ""}),
    }
    folder = tree(site.init(), "packed", files | {"other.jar": zipped({"C.class": ""})})
    site.issue(*HELD, folder / "nameless.jar")
    assert [file for file, _ in held(site, folder)] == sorted(files)
    assert "packed/other.jar" in [each["file"] for each in site.json("scan", "packed", expect=1)["unchecked"]]


def test_sarif_is_valid_and_has_the_file_and_the_line(holding):
    tree(
        holding,
        "reported",
        {"a b#ü/requirements.txt": "a==1\n-r more.txt\nloose\n", "a b#ü/more.txt": "\n\nquillfen==1.2.3\n"},
    )
    printed = holding.run("scan", "./reported", "--sarif", "out.sarif", expect=1).stdout
    assert "reported/a b#ü/more.txt:3" in printed and "\x1b" not in printed
    log = json.loads((holding.folder / "out.sarif").read_text())
    schema = json.loads(
        next((TOOLS / "sarif/node_modules/@microsoft/jest-sarif").rglob("sarif-2.1.0*.json")).read_text()
    )
    jsonschema.validate(log, schema, format_checker=jsonschema.FormatChecker())
    [run] = log["runs"]
    [result], [note] = run["results"], run["invocations"][0]["toolExecutionNotifications"]
    assert result["locations"][0]["physicalLocation"] == {
        "artifactLocation": {"uri": "reported/a%20b%23%C3%BC/more.txt"},
        "region": {"startLine": 3},
    }
    assert (
        r"\[here\]" in result["message"]["text"]
        and "{{0}}" in result["message"]["text"]
        and "not pinned" in note["message"]["text"]
    )
    holding.run("scan", "reported", "--sarif", "ana", expect=2)


def test_hundreds_of_repositories_give_one_answer_by_folder_and_by_url_and_none_without_the_server(site):
    site.init().run(
        "--key",
        "ana",
        "import",
        site.write("held.txt", "".join(f"pkg:pypi/p{number}@1.0\n" for number in range(0, 5_000, 50))),
        "--reason",
        "r",
    )
    folder = tree(
        site,
        "many",
        {
            f"r{repository}/requirements.txt": "".join(
                f"p{25 * repository + number}==1.0\n" for number in range(50)
            )
            for repository in range(200)
        },
    )
    by_folder = held(site, folder)
    assert len(by_folder) == 199 and len(site.json("refusals")["refusals"]) == 100
    token, server = site.token("ci", "decide"), site.serve()
    place = ["--ledger", server.url, "--trust", site.ledger_id, "--token", token]
    assert held(site, folder, *place) == by_folder
    server.stop()
    site.run("scan", folder, *place, expect=3)


def test_a_file_is_found_however_it_is_called_and_whatever_else_it_mentions(site):
    pod = {
        "metadata": {},
        "apiVersion": "v1",
        "kind": "Pod",
        "spec": {"containers": [{"image": "acme/bad:1"}]},
    }
    manifest = '{"name": "quillfen", "version": "1.2.3"}'
    parts = [{"purl": NPM, "description": "http://json-schema.org " + "x" * 70_000}]
    files = {
        "sbom.json": json.dumps({"components": parts, "bomFormat": "CycloneDX"}),
        "Dockerfile.prod": 'ARG A=1 \\\n B=2\nfrom acme/bad:1\nRUN <<E\ngem "rails"\nE\n',
        "pod.json": json.dumps(pod),
        "pod.yaml": "  apiVersion: v1\n  kind: Pod\n  data: |\n    install_requires = 1\n  args: [\n  a\n  ]\n  image: acme/bad:1\n",
        "docker-compose.yml": "web:\n  image: acme/bad:1\n",
        "requirements/prod/base.txt": "quillfen==1.2.3\n",
        "npm-shrinkwrap.json": '{"dependencies": {"quillfen": {"version": "1.2.3"}}}',
        "lib/quillfen-1.2.3.egg-info/PKG-INFO": "Name: quillfen\nVersion: 1.2.3\n",
        "node_modules/next/dist/compiled/quillfen/package.json": manifest,
        ".yarn/cache/x.zip": zipped({"node_modules/quillfen/package.json": manifest}),
        "long.tgz": tarball(
            {f"package/{'node_modules/some-long-name/' * 9}node_modules/quillfen/package.json": manifest}
        ),
    }
    site.init().issue(*HELD, "acme/bad:1")
    assert [file for file, _ in held(site, tree(site, "found", files))] == sorted(files)
