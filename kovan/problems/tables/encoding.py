"""Bytes to text. A legacy code page is assumed only where the likely ones agree."""

import codecs
import re

from kovan.inputs.errors import InvalidInputError, quoted

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ("cp1252", "cp1254", "cp1250", "cp1251")
_NOT_FOR_FILES = {"idna", "punycode", "unicode-escape", "raw-unicode-escape", "utf-7", "undefined"}
# Characters at the same place in the Western, Turkish and Central European code pages, and the
# superscripts of units. A run of three is more likely a word in another script.
_SHARED = "°µ±§·×²³ÁÂÄÇÉËÍÎÓÔÖÚÜßáâäçéëíîóôöúü\xa0–—‘’“”€".encode("cp1252")
_DOUBTFUL = re.compile(b"[^\\x00-\\x7f" + _SHARED + b"]|[\\x80-\\xff]{3}")


def decode(content: bytes, encoding: str | None) -> tuple[str, str]:
    """The text, and the encoding that it was read in."""
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    encoding = marked or encoding or _guess(content)
    try:
        if codecs.lookup(encoding).name in _NOT_FOR_FILES:
            raise LookupError(encoding)
        text = content.decode(encoding)
    except LookupError:
        raise InvalidInputError(
            f"{quoted(encoding)} is not a known encoding; try {', '.join(_CODE_PAGES)}", "encoding"
        ) from None
    except UnicodeError as error:
        raise InvalidInputError(f"the file is not valid {encoding}: {error}", "encoding") from None
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if re.search("[\x00-\x08]", text):
        raise InvalidInputError("this is not a text file; send CSV, TSV or xlsx")
    return text, encoding


def _guess(content: bytes) -> str:
    even, odd = content[0:4000:2].count(0), content[1:4000:2].count(0)
    if max(even, odd) > min(len(content), 4000) / 5 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        content.decode()
    except UnicodeDecodeError:
        doubt = _DOUBTFUL.search(content)
        if doubt is None or b"\x00" in content:
            return "cp1252"
    else:
        return "utf-8"
    around = content[max(0, doubt.start() - 12) : doubt.start()].split(b"\n")[-1]
    around += content[doubt.start() : doubt.start() + 12].splitlines()[0]
    readings = ", ".join(f"{around.decode(page, 'replace')!r} in {page}" for page in _CODE_PAGES)
    row = content.count(b"\n", 0, doubt.start()) + 1
    raise InvalidInputError(
        f"the file is not UTF-8, and its code page is unclear: row {row} has {readings}. "
        "Name the right one, as in ?encoding=cp1252, or save the file as UTF-8",
        "encoding",
    )
