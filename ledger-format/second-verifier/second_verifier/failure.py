"""The one way in which verification fails."""


class Invalid(Exception):
    """A broken rule, by its name in the specification. Messages quote the file's text only with `!a`."""

    def __init__(self, rule: str, message: str) -> None:
        super().__init__(message)
        self.rule = rule
        self.place = "the file"


def require(condition: object, rule: str, otherwise: str) -> None:
    if not condition:
        raise Invalid(rule, otherwise)
