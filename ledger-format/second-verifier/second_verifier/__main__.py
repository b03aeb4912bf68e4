"""The command line."""

import argparse
import re
import sys

from .codec import Time, as_json
from .failure import Invalid, NewerRelease
from .verify import verify

NOT_CHECKED = (
    "Not checked: whether a later head exists, or another history was signed; whether the dates, reasons "
    "and evidence are true; content that the export leaves out."
)
UNREAD = (
    "Not checked: that place, all that follows it, and the head. A forged or damaged copy can look the "
    "same, so rely on none of it until a newer release has verified it."
)


def ledger_id(text: str) -> bytes:
    if not re.fullmatch(r"[0-9A-Fa-f]{64}", text.strip()):
        raise argparse.ArgumentTypeError("a ledger id is 64 hex digits")
    return bytes.fromhex(text.strip())


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="python -m second_verifier",
        description="Verify a whole Lazaret export offline. Bundles and incremental exports are not read.",
        epilog=f"{NOT_CHECKED} Exit codes: 0 valid, 1 not verified, 2 wrong usage or unreadable file, "
        "3 a newer release is needed.",
    )
    parser.add_argument("file", metavar="FILE", help="an export, binary or JSON lines")
    parser.add_argument(
        "--trust",
        metavar="ID",
        type=ledger_id,
        required=True,
        help="the ledger's id, from a source you trust",
    )
    arguments = parser.parse_args()
    try:
        with open(arguments.file, "rb") as file:
            head = verify(file, arguments.trust)
    except OSError as error:
        parser.error(f"cannot read {arguments.file!a}: {error.strerror}")
    except NewerRelease as newer:
        print(f"not verified: {newer.place}: {newer} [{newer.rule}]")
        print(UNREAD)
        return 3
    except Invalid as failure:
        print(f"not verified: {failure.place}: {failure} [{failure.rule}]")
        return 1
    print(f"valid: ledger {head.ledger.hex()}, size {head.size}, head dated {as_json(head.time, Time)}")
    print(NOT_CHECKED)
    return 0


if __name__ == "__main__":
    sys.exit(main())
