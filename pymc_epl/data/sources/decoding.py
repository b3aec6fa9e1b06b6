"""Bytes in any encoding to UTF-8 with plain line ends."""

import codecs
import re
from contextlib import suppress

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_PROBE_BYTES = 100_000
_MAX_LINE_BYTES = 10_000_000


def to_utf8(content: bytes, source: str, encoding: str | None) -> bytes:
    """Decode what the file marks or the user names. A legacy code page is never guessed."""
    if encoding is None and content.isascii() and not any(x in content for x in b"\0\x1a"):
        return _plain_line_ends(content)
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(content) or "utf-8"
    try:
        text = content.decode(encoding)
    except LookupError:
        raise ValueError(
            f'encoding="{encoding}" is not known. Use a Python codec name, such as "cp1252".'
        ) from None
    except UnicodeDecodeError as error:
        raise ValueError(_explain(content, source, encoding, error.start)) from None
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(
            f"line {line} of {source} holds a NUL byte, so the file is damaged or is not text. "
            "Save it as CSV in UTF-8, or pass encoding=."
        )
    return _plain_line_ends(text.lstrip("\ufeff").rstrip("\x1a").encode(errors="replace"))


def check_lines(text: bytes, source: str) -> None:
    """Refuse a line whose cells alone would fill the memory, before any is split."""
    start = 0
    while len(text) - start > _MAX_LINE_BYTES:
        end = text.rfind(b"\n", start, start + _MAX_LINE_BYTES)
        if end < 0:
            number = text.count(b"\n", 0, start) + 1
            raise ValueError(
                f"line {number} of {source} is longer than the limit of {_MAX_LINE_BYTES:,} "
                "bytes. Give each ranker a line of their own."
            )
        start = end + 1


def _plain_line_ends(text: bytes) -> bytes:
    if b"\r" not in text:
        return text
    if b"\r\r\n" in text:
        text = re.sub(rb"(?<!\r)\r++\n", b"\n", text)
    return text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _unmarked_utf16(content: bytes) -> str | None:
    # Digits and separators have a zero byte on one side only.
    even, odd = (content[start:_PROBE_BYTES:2].count(0) for start in (0, 1))
    if 8 * abs(even - odd) <= min(len(content), _PROBE_BYTES):
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _explain(content: bytes, source: str, encoding: str, offset: int) -> str:
    from charset_normalizer import from_bytes

    number = content.count(b"\n", 0, offset) + 1
    start = content.rfind(b"\n", 0, offset) + 1
    probe = content[start : start + _PROBE_BYTES].rsplit(b"\n", 1)[0]
    word = re.split(rb"[\r\n,;\t]", content[start:offset])[-1]
    word = re.split(rb"[\r\n,;\t]", content[offset - len(word) : offset + 40])[0]
    # Detection is unsure on the few letters that a table has, so the commonest page comes first.
    guesses = dict.fromkeys(["cp1252", *(match.encoding for match in from_bytes(probe))])
    readings: dict[str, str] = {}
    for guess in guesses:
        with suppress(UnicodeDecodeError):
            readings.setdefault(word.decode(guess)[-60:], guess)
    offers = [f'encoding="{guess}" reads {text!r}' for text, guess in readings.items()]
    return (
        f"line {number} of {source} is not valid {encoding.upper()}. Save the file as UTF-8, or "
        f"name its encoding: {'; '.join(offers[:4]) or 'pass encoding='}."
    )
