"""XML of any size as a stream, with no entities to expand."""

import re
from collections.abc import Callable
from pathlib import Path
from xml.parsers import expat

from .base import ByteStream, Unreadable

_BLOCK_BYTES = 1 << 18
_MAX_TAG_BYTES = 1 << 22
_MAX_DEPTH = 100
_DECLARATION = re.compile(rb"<\?xml [^>]*\?>")
_COMMENT = re.compile(rb"<!--.*?(?:-->|\Z)", re.DOTALL)
_ROOT = re.compile(rb"<(?:[\w.-]+:)?([A-Za-z_][\w.-]*)[\s/>]")
_CONTROLS = bytes(set(range(32)) - set(b"\t\n\r"))


def is_xml(magic: bytes) -> bool:
    return magic.removeprefix(b"\xef\xbb\xbf").lstrip().startswith(b"<")


def root_name(path: Path) -> str:
    with ByteStream(path) as stream:
        root = _find_root(stream.read(_BLOCK_BYTES))
    return root[1].decode() if root else ""


def _find_root(start: bytes) -> re.Match[bytes] | None:
    if b"<!ENTITY" in start:
        raise Unreadable("this XML defines entities, which no recording does; export it again")
    return _ROOT.search(_COMMENT.sub(lambda comment: b" " * len(comment[0]), start))


def parse(
    path: Path,
    on_start: Callable[[str, dict[str, str]], None],
    on_end: Callable[[str, str], None] | None = None,
) -> str | None:
    """Report each element's attributes at its start, and its text at its end.

    Returns a warning if the file is cut off or damaged, after reporting all that came before.
    """
    parser = expat.ParserCreate(intern=None)
    depth, text = 0, ""

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal depth, text
        depth, text = depth + 1, ""
        if depth > _MAX_DEPTH:
            raise Unreadable("this XML is nested too deeply to be a recording; export it again")
        on_start(name, attributes)

    def end(name: str) -> None:
        nonlocal depth
        depth -= 1
        if on_end:
            on_end(name, text)

    def characters(part: str) -> None:
        nonlocal text
        text = (text + part).lstrip()[:100]

    parser.StartElementHandler, parser.EndElementHandler = start, end
    if on_end:
        parser.CharacterDataHandler = characters
    with ByteStream(path) as stream:
        data, total = stream.read(_BLOCK_BYTES), 0
        # The document type is skipped: entities could be defined there, and iOS 16 wrote a
        # malformed one. iOS also writes control characters, which XML forbids.
        root, declared = _find_root(data), _DECLARATION.search(data[:1024])
        data = (declared[0] if declared else b"") + data[root.start() if root else 0 :]
        try:
            while data:
                data = data.translate(None, _CONTROLS)
                parser.Parse(data)
                if (total := total + len(data)) - parser.CurrentByteIndex > _MAX_TAG_BYTES:
                    raise Unreadable("a tag in this XML is longer than 4 MB; export it again")
                data = stream.read(_BLOCK_BYTES)
            parser.Parse(b"", True)
        except (expat.ExpatError, LookupError, ValueError) as error:  # the last two: its encoding
            cause = expat.ErrorString(error.code) if isinstance(error, expat.ExpatError) else error
            return f"its XML is cut off or damaged ({cause})"
    return None


def number(text: str | None) -> float:
    try:
        return float((text or "").replace(",", "."))
    except ValueError:
        return float("nan")
