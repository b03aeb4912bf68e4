"""Sections 11, 13 and 17: verifies a whole export, in the specification's order."""

import io

from . import bodies
from .annex_rules import check_annex
from .codec import DAY_MS, FORMAT_1, FORMAT_2, later
from .crypto import ZERO, content_digest
from .entries import STATEMENT_BYTES_MAX, Entry, Head, Statement, least_version
from .exports import Content, End, Start, read_export
from .failure import Invalid, require
from .heads import check_head
from .refusals import check_request
from .rules import Rules
from .seals import PATH_SIBLINGS_MAX
from .settings import Settings
from .state import State
from .validity import check_policy


def verify(file: io.BufferedReader, ledger: bytes) -> Head:
    """Returns the head of a valid export of `ledger`. Otherwise raises `Invalid`, with its place."""
    records, state, place = read_export(file), State(), "the file"
    try:
        start = next(records, None)
        if not isinstance(start, Start):
            raise Invalid("truncated", "it does not start with a head")
        head = start.head
        require(
            start.first == 0, "link", f"it starts at entry {start.first}; only a whole export can be checked"
        )
        place = "the head"
        require(head.ledger == ledger, "head", f"it is of another ledger, {head.ledger.hex()}")
        require(head.size >= 1, "head", "it has no entries")

        cited: set[bytes] = set()
        contents = 0
        while True:
            place = f"entry {state.size}" if state.size < head.size else "the end of the file"
            match record := next(records, None):
                case Entry() if state.size < head.size:
                    _append(state, record, ledger)
                    cited = record.cited_content
                case Content() if state.size:
                    place = f"entry {state.size - 1}"
                    require(
                        content_digest(record.data) == record.digest,
                        "encoding",
                        "its content has another digest",
                    )
                    require(record.digest in cited, "content", "it does not cite the content that follows it")
                    contents += 1
                case End() if state.size == head.size:
                    require(record.contents == contents, "content", "content was added or removed")
                    require(next(records, None) is None, "encoding", "something follows the export's end")
                    break
                case End() | None:
                    raise Invalid("truncated", "the export is cut short")
                case _:
                    raise Invalid("encoding", "a record is out of place")
        place = "the head"
        check_head(state, head)
    except Invalid as failure:
        failure.place = place
        raise
    return head


def _append(state: State, entry: Entry, ledger: bytes) -> None:
    statement = entry.statement
    _check_form(statement)
    require(statement.is_signed_by_its_author, "signature", "its statement's signature is not its author's")
    if state.size == 0:
        _check_founding(entry)
    else:
        _check_later(state, entry, ledger)
    in_force = _format_for(state, statement)
    require(entry.version == in_force, "format", "its version is not that of the format in force")
    state.apply(entry)
    rule = "state-root" if state.size else "founding"
    require(entry.state_root == state.lineages.root(), rule, "its state root is not its lineages'")
    require(state.size or entry.hash == ledger, "founding", "it does not hash to the trusted ledger id")
    state.link(entry)


def _check_form(statement: Statement) -> None:
    """These faults make an entry malformed, so they come before every rule."""
    body = statement.body
    require(statement.version >= least_version(body), "encoding", "its body needs format 2's version")
    require(len(statement.path) <= PATH_SIBLINGS_MAX, "encoding", "its seal's path is too long")
    if isinstance(body, bodies.Refused):
        for refusal in body.refusals:
            check_request(refusal.request)


def _format_for(state: State, statement: Statement) -> int:
    """Format 2 is already in force for the entry that upgrades to it."""
    return FORMAT_2 if isinstance(statement.body, bodies.Upgraded) else state.format


def _check_founding(entry: Entry) -> None:
    statement, body = entry.statement, entry.statement.body
    _check_bounds(statement, entry.time)
    require(statement.version == FORMAT_1, "format", "a ledger is founded in format 1")
    if not isinstance(body, bodies.Founded):
        raise Invalid("founding", "it does not found a ledger")
    check_policy(body.policy, Settings())
    require(statement.ledger == ZERO, "founding", "its statement names a ledger")
    require(statement.author in body.policy.nodes, "founding", "its author is not a node")
    require((entry.index, entry.previous) == (0, ZERO), "founding", "it claims to follow another entry")
    require(entry.finding is None, "founding", "it has a finding")


def _check_bounds(statement: Statement, time: int) -> None:
    require(len(statement.encoded) <= STATEMENT_BYTES_MAX, "size", "its statement is too long")
    require(
        statement.time <= later(time, DAY_MS), "statement-time", "its statement is dated over a day after it"
    )


def _check_later(state: State, entry: Entry, ledger: bytes) -> None:
    statement, body = entry.statement, entry.statement.body
    linked = (entry.index, entry.previous) == (state.size, state.last_hash)
    require(linked, "link", "it does not follow the entry before")
    require(entry.time >= state.last_time, "entry-time", "it is dated before the entry before")
    if isinstance(body, bodies.Refused) and body.delivery:
        fresh = body.delivery.sequence > state.sequences.get(body.delivery.source, -1)
        require(fresh, "duplicate", "its refusals were delivered before")
    require(statement.ledger == ledger, "wrong-ledger", "its statement is for another ledger")
    _check_bounds(statement, entry.time)
    allowed = statement.version in (FORMAT_1, _format_for(state, statement))
    require(allowed, "format", "its statement needs format 2, which is not in force")
    if isinstance(body, bodies.AboutQuarantine):
        state.cited(body.quarantine)
    require(statement.digest not in state.digests, "duplicate", "its statement is already on the chain")
    is_owed = bool(state.owed)
    if is_owed:
        as_owed = body == state.owed.popleft() and statement.author in state.policy.nodes
        require(as_owed, "release-incomplete", "it is not what the release before it owes")
    check_annex(state.policy, entry)
    if not is_owed:
        state.owed.extend(Rules(state, entry).check())
    attempt = isinstance(body, bodies.ReleaseAttempted | bodies.ExceptionAttempted)
    require(attempt or entry.finding is None, "finding", "only a release attempt has a finding")
    require(entry.classes == state.classes_for(body), "finding", "it lists the wrong classes")
