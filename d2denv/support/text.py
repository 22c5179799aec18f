"""Text for messages and tables."""


def printable(text: str) -> str:
    """Return `text` with escapes in place of its control characters, so it is safe to print."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def flag_of(keyword: str) -> str:
    """The command-line flag of a keyword, such as `--num-users` for `num_users`."""
    return "--" + keyword.replace("_", "-")
