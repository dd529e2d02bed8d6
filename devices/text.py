"""Names and text from users and devices, made safe for topics, folders and terminals."""

import re
from collections.abc import Container

MAX_NAME_CHARS = 100

# From the colon after a user to the last @, but not from that of a scheme or a Windows drive.
_PASSWORD = re.compile(r"(?<!mqtt)(?<!mqtts):(?!//|\\)\S+(?=@)|(?<=[?&]password=)[^&\s]+", re.I)


def printable(text: str, stand_in: str = "?") -> str:
    """Without line breaks or escape codes."""
    return "".join(char if char.isprintable() else stand_in for char in text)


def without_passwords(text: str) -> str:
    return _PASSWORD.sub(lambda found: ":***" if found[0][0] == ":" else "***", text)


def bed_name(wanted: str, *taken: Container[str]) -> str:
    """One topic level and one folder name, numbered if it, or its lower case, is taken."""
    base = re.sub(r"[/\\]", "_", printable(wanted[:MAX_NAME_CHARS], "_"))
    name = base = base if base.strip(". ") else "bed"
    number = 1
    while any(name in names or name.casefold() in names for names in taken):
        number += 1
        name = f"{base}-{number}"
    return name
