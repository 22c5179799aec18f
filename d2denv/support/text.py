"""Showing text that came from a user."""


def printable(text: str) -> str:
    """`text` with its control characters spelled out."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def flag_of(keyword: str) -> str:
    """`num_users` is `--num-users` on the command line."""
    return "--" + keyword.replace("_", "-")
