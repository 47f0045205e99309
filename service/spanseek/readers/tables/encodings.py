"""A text file's encoding, and the signs that a file is no text at all."""

import codecs
import re
from collections.abc import Iterable
from pathlib import Path

from spanseek.readers.sets import Context, ambiguous, unreadable
from spanseek_client.protocol.wording import quoted

_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_CONTROL = re.compile(r"[\0-\x08\x0e-\x19\x1c-\x1f]")


def _refuse_binary(start: bytes, encoding: str) -> None:
    text = start.decode(encoding, "replace").rstrip("\0")
    # Raw 16-bit values pass for UTF-16, but unlike a table they are seldom ASCII.
    foreign = encoding.startswith(("utf-16-", "utf-32")) and 2 * sum(map(str.isascii, text)) < len(
        text
    )
    if foreign or 50 * len(_CONTROL.findall(text)) > len(text):
        raise unreadable(
            "it is binary, not text, and does not say what its bytes mean; load it with "
            "numpy.fromfile and its dtype, and save it as .npy"
        )


def _guess(path: Path, start: bytes) -> str:
    for name, marks in _MARKS.items():
        if start.startswith(marks):
            return name
    if start.count(0) > len(start) // 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        with path.open(encoding="utf-8") as text:
            while text.read(1 << 18):
                pass
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def detect_encoding(path: Path, context: Context) -> tuple[str, bool]:
    """The encoding, and whether it is only assumed."""
    if context.options.encoding:
        try:
            "".encode(context.options.encoding)
        except LookupError:
            raise unreadable(f"--encoding {context.options.encoding} is not known") from None
    with path.open("rb") as file:
        start = file.read(4096)
    encoding = context.options.encoding or _guess(path, start)
    _refuse_binary(start, encoding)
    context.settle(encoding=encoding)
    return encoding, encoding == "cp1252" and not context.options.encoding


def check_assumed_encoding(texts: Iterable[str], context: Context) -> None:
    """Question Windows-1252 by the labels, names and sentences that it gave."""
    foreign = [text for text in texts if not text.isascii()]
    for text in foreign:
        if re.search(r"[^\0-\x7f]{3}|[\udc80-\udcff]", text):  # not how Western text looks
            choices = {"--encoding cp1251": "Cyrillic", "--encoding cp932": "Japanese, and so on"}
            raise ambiguous("it is not Unicode, and its words need its encoding:", choices)
        if not text.encode("cp1252", "surrogateescape").decode(errors="ignore").isascii():
            raise unreadable(
                f"it is partly UTF-8 and partly not, so {quoted(text)} may be misread; save it "
                "again as UTF-8, or give --encoding"
            )
    if foreign:
        context.doubt(f"read as Windows-1252, which gives {quoted(foreign[0])}; see --encoding")
