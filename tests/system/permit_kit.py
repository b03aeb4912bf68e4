"""A ledger that records what it allows."""

import datetime

RECORD = "[record]\npermits = true\n"
PRIVATE = '[privacy]\nactors = "beside"\n'


def now(seconds_ago=0):
    return (datetime.datetime.now(datetime.UTC) - datetime.timedelta(seconds=seconds_ago)).isoformat()


def permits(site, *options, ledger=".lazaret"):
    return site.json("--ledger", ledger, "permits", *options)["permits"]


def ask_all(node, questions):
    """Each question is a subject and an actor. Returns whether each was allowed."""
    requests = [{"subject": subject, "action": "install", "actor": actor} for subject, actor in questions]
    answer = node.server.fetch("POST", "/api/v1/decisions/batch", {"requests": requests}, node.token)
    assert answer.status == 200, answer.body
    return [decision["allowed"] for decision in answer.json()["decisions"]]


def deliver(node, *claims):
    """Delivers permits as another enforcement point would, whether or not they are true."""
    usual = {"time": now(), "size": node.head()["size"], "action": "install", "via": "api", "details": None}
    coverage = {"point": "server on elsewhere", "since": "2001-01-01T00:00:00Z", "until": now()}
    body = {"coverage": coverage, "permits": [usual | claim for claim in claims]}
    return node.server.fetch("POST", "/api/v1/permits", body, node.token)


def files_with(folder, name):
    return [path for path in folder.rglob("*") if path.is_file() and name.encode() in read_if_there(path)]


def read_if_there(path):
    """A running server renames and removes files."""
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return b""
