"""Bytes to text. A legacy code page is assumed only where the likely ones agree."""

import codecs
import re
from typing import NamedTuple

from kovan.inputs.errors import InvalidInputError, quoted
from kovan.problems.tables.options import UnclearError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ("cp1252", "cp1254", "cp1250", "cp1251", "cp850", "cp932", "gbk", "cp949")
_NOT_FOR_FILES = {"idna", "punycode", "unicode-escape", "raw-unicode-escape", "utf-7", "undefined"}
# Characters at the same place in the Western, Turkish and Central European code pages, and the
# superscripts of units. A run of three is more likely a word in another script.
_SHARED = "°µ±§·×²³ÁÂÄÇÉËÍÎÓÔÖÚÜßáâäçéëíîóôöúü\xa0–—‘’“”€".encode("cp1252")
_DOUBTFUL = re.compile(b"[^\\x00-\\x7f" + _SHARED + b"]|[\\x80-\\xff]{3}")
_CONTROLS = re.compile("[\x01-\x08]")
_AS_WESTERN = {
    code: bytes([code]).decode("cp1252", "ignore") or chr(code) for code in range(128, 160)
}
_AS_BYTES = {ord(letter): code for code, letter in _AS_WESTERN.items()}


class Decoded(NamedTuple):
    text: str
    encoding: str
    is_assumed: bool = False
    """Whether it has letters that another code page would read differently."""


def decode(content: bytes, encoding: str | None) -> Decoded:
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    if encoding := marked or encoding or _evident(content):
        text, is_assumed = _in_encoding(content, encoding), False
    else:
        text, encoding = content.decode("latin-1").translate(_AS_WESTERN), "cp1252"
        is_assumed = bool(_DOUBTFUL.search(content))
    # Instruments pad their fields with NULs, and serial lines frame records with other controls.
    text = text.lstrip("\ufeff").rstrip("\x1a\x00").replace("\x00", " ")
    text, controls = _CONTROLS.subn(" ", text)
    if controls > max(1, 2 * text.count("\n") + 2 * text.count("\r")):
        raise InvalidInputError("this is not a text file; send CSV, TSV or xlsx")
    return Decoded(text, encoding, is_assumed)


def _in_encoding(content: bytes, encoding: str) -> str:
    try:
        if codecs.lookup(encoding).name in _NOT_FOR_FILES:
            raise LookupError(encoding)
        return content.decode(encoding)
    except (LookupError, ValueError) as error:
        cause = f"{quoted(encoding)} is not a known encoding"
        if isinstance(error, UnicodeError):
            cause = f"the file is not valid {encoding}: {error}"
        ways = {f"in {page}": {"encoding": page} for page in ("utf-8", *_CODE_PAGES)}
        raise UnclearError(cause, ways, "encoding") from None


def _evident(content: bytes) -> str | None:
    start = re.sub(b"(?:\x00\x00)+", b"", content[:8000])
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 5 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        content.decode()
    except UnicodeDecodeError:
        return None
    return "utf-8"


def check_letters(text: str, row: int) -> None:
    """Refuse text that matters, if the code page that was assumed may have changed it."""
    raw = text.translate(_AS_BYTES).encode("latin-1", "replace")
    if doubt := _DOUBTFUL.search(raw):
        around = raw[max(0, doubt.start() - 12) : doubt.start() + 12]
        ways = {
            f"as {around.decode(page, 'ignore')!r} in {page}": {"encoding": page}
            for page in _CODE_PAGES
        }
        raise UnclearError(
            f"the file is not UTF-8, and its code page is unclear in row {row}", ways, "encoding"
        )
