"""The ways in which verification ends without success."""


class Invalid(Exception):
    """A broken rule, by its name in the specification. Messages quote the file's text only with `!a`."""

    def __init__(self, rule: str, message: str) -> None:
        super().__init__(message)
        self.rule = rule
        self.place = "the file"


class NewerRelease(Invalid):
    """A format version that this verifier does not know. What has it is neither valid nor shown to be forged."""

    def __init__(self, version: int) -> None:
        super().__init__("newer-release", f"it has format version {version}, which needs a newer release")


def require(condition: object, rule: str, otherwise: str) -> None:
    if not condition:
        raise Invalid(rule, otherwise)
