"""Showing text that came from a user."""


def printable(text: str) -> str:
    """`text` with its control characters spelled out."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
