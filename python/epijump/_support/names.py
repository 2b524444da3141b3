"""When two spellings of a name are the same."""

import unicodedata


def folded(name: object) -> str:
    """Names match whatever their letter case, spacing, final period, and kind of apostrophe."""
    text = unicodedata.normalize("NFKC", str(name)).casefold()
    return " ".join(text.replace("’", "'").replace("–", "-").replace("_", " ").split()).rstrip(".")
