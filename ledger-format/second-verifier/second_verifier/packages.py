"""Section 4: package URLs, their canonical form, and the names and versions that they match by."""

import dataclasses
import re
from urllib.parse import quote, unquote

from .failure import Invalid, require
from .names import INVISIBLE, lower, trim

_CASELESS_TYPES = {"alpm", "apk", "bitbucket", "bitnami", "composer", "deb", "github", "golang", "hex"}
_CASELESS_TYPES |= {"luarocks", "nuget", "pub"}
_DOCKER_HUB = {"docker.io", "index.docker.io", "registry-1.docker.io", "hub.docker.com"}
# The possessive `?+` and `*+` are the specification's "never backtracking".
PEP_440 = re.compile(
    r"""v?+ (?:(?P<epoch>\d+)!)?+ (?P<release>\d++(?:\.\d++)*+)
    (?:[-_.]?(?P<stage>alpha|a|beta|b|preview|pre|c|rc)[-_.]?(?P<pre>\d*))?+
    (?:-(?P<bare_post>\d+)|[-_.]?(?:post|rev|r)[-_.]?(?P<post>\d*))?+
    (?:[-_.]?dev[-_.]?(?P<dev>\d*))?+ (?:\+(?P<local>.*))?""",
    re.ASCII | re.VERBOSE,
)


@dataclasses.dataclass(frozen=True)
class Package:
    type: str
    path: list[str]  # The namespace, then the name.
    version: str | None
    qualifiers: dict[str, str]
    subpath: list[str]

    def canonical(self) -> str:
        text = f"pkg:{self.type}/" + "/".join(map(_escape, self.path))
        if self.version is not None:
            text += "@" + _escape(self.version)
        if self.qualifiers:
            text += "?" + "&".join(
                f"{key}={_escape(self.qualifiers[key])}" for key in sorted(self.qualifiers)
            )
        if self.subpath:
            text += "#" + "/".join(map(_escape, self.subpath))
        return text

    def has_unmatched_parts(self) -> bool:
        matched = {"repository_url"} if self.type == "docker" else set()
        return bool(self.subpath or self.qualifiers.keys() - matched)

    def matching_name(self) -> str:
        name = "/".join(self.path)
        match self.type:
            case "pypi":
                return "-".join(filter(None, re.split(r"[-_.]", name)))
            case "npm" if "/" in name and not name.startswith("@"):
                return "@" + name
            case "cargo":
                return lower(name).replace("_", "-")
            case "docker":
                return _image_reference(name, self.qualifiers.get("repository_url"))
        return lower(name) if self.type in _CASELESS_TYPES else name

    def matching_version(self) -> str | None:
        if self.version is None:
            return None
        match self.type:
            case "pypi":
                return _pep_440(lower(self.version))
            case "npm" | "cargo":
                return _drop_v(self.version).partition("+")[0]
            case "golang":
                return _drop_v(lower(self.version)).partition("+")[0]
            case "nuget":
                release, dash, rest = lower(self.version).partition("+")[0].partition("-")
                return _shorten(release) + dash + rest
        return self.version


def parse_package(text: str) -> Package:
    """`text` is what follows `pkg:`."""
    text, subpath = _cut_last(text, "#")
    text, query = _cut_last(text, "?")
    kind, _, text = text.lstrip("/").partition("/")
    require(re.fullmatch(r"[A-Za-z][A-Za-z0-9.-]*", kind), "name", "a package's type is malformed")
    kind, text = lower(kind), text.strip("/")

    version = None
    if not (kind == "npm" and text.rfind("@") == 0 and "/" in text):
        text, version = _cut_last(text, "@")
    version = None if version is None else _unescape(version)
    namespace_text, _, name = text.rstrip("/").rpartition("/")
    namespace, name = _segments(namespace_text), _unescape(name)
    require(name and version != "", "name", "a package's name or version is empty")

    if kind in ("pypi", "cargo", "nuget", "gem", "oci", "maven"):
        require(bool(namespace) == (kind == "maven"), "name", "a package's namespace does not suit its type")
    if kind == "pypi":
        name = lower(name).replace("_", "-")
    if kind == "oci":
        name, version = lower(name), version and lower(version)
    visible = not INVISIBLE.search("".join([*namespace, name, version or ""]))
    require(visible, "name", "a package has an invisible character")
    if kind in ("npm", "pypi", "cargo"):
        require(not re.search(r"[*^~<>=,| ]", version or ""), "name", "a package's version is a range")
    inside = [segment for segment in _segments(subpath or "") if segment not in (".", "..")]
    return Package(kind, [*namespace, name], version, _qualifiers(query or ""), inside)


def _cut_last(text: str, mark: str) -> tuple[str, str | None]:
    before, found, after = text.rpartition(mark)
    return (before, after) if found else (text, None)


def _escape(part: str) -> str:
    return quote(part, safe=":")


def _unescape(part: str) -> str:
    require(not re.search(r"%(?![0-9A-Fa-f]{2})", part), "name", "a package has a broken % escape")
    try:
        return trim(unquote(part, errors="strict"))
    except UnicodeDecodeError:
        raise Invalid("name", "a package's escapes are not UTF-8") from None


def _segments(path: str) -> list[str]:
    segments = [segment for segment in map(_unescape, path.split("/")) if segment]
    require(not any("/" in segment for segment in segments), "name", "a package's segment holds a slash")
    return segments


def _qualifiers(query: str) -> dict[str, str]:
    qualifiers: dict[str, str] = {}
    for pair in filter(None, query.split("&")):
        key, _, value = pair.partition("=")
        require(re.fullmatch(r"[A-Za-z][A-Za-z0-9._-]*", key), "name", "a qualifier is malformed")
        if value := _unescape(value):
            require(lower(key) not in qualifiers, "name", "a qualifier is repeated")
            qualifiers[lower(key)] = value
    return qualifiers


def _drop_v(version: str) -> str:
    return re.sub(r"^v(?=[0-9])", "", version)


def _number(digits: str) -> str:
    return digits.lstrip("0") or "0"


def _without_leading_zeros(parts: list[str]) -> list[str]:
    return [_number(part) if part.isascii() and part.isdigit() else part for part in parts]


def _shorten(dotted: str) -> str:
    parts = _without_leading_zeros(dotted.split("."))
    while len(parts) > 1 and parts[-1] == "0":
        parts.pop()
    return ".".join(parts)


def _pep_440(version: str) -> str:
    found = PEP_440.fullmatch(version)
    if not found:
        return version
    text = f"{_number(found['epoch'] or '')}!{_shorten(found['release'])}"
    if found["stage"]:
        text += (found["stage"][0] if found["stage"][0] in "ab" else "rc") + _number(found["pre"])
    if (post := found["bare_post"] or found["post"]) is not None:
        text += ".post" + _number(post)
    if found["dev"] is not None:
        text += ".dev" + _number(found["dev"])
    if found["local"] is not None:
        text += "+" + ".".join(_without_leading_zeros(re.split(r"[-_.]", found["local"])))
    return text


def _image_reference(name: str, repository: str | None) -> str:
    if repository is not None:
        name = repository.split("://", 1)[-1].strip("/") + "/" + name
    name = lower(name)
    host, slash, path = name.partition("/")
    if not (slash and ("." in host or ":" in host or host == "localhost")):
        host, path = "docker.io", name
    if host in _DOCKER_HUB:
        return "docker.io/" + (path if "/" in path else "library/" + path)
    return f"{host}/{path}"
