"""Text in any encoding, as UTF-8."""

import codecs
import re
from itertools import islice

from charset_normalizer import from_bytes

from subot.networks.reading.request import Source

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def as_utf8(data: bytes, source: Source) -> tuple[bytes, tuple[str, ...]]:
    """The text, and a remark if its code page had to be guessed."""
    encoding = next((name for mark, name in MARKS.items() if data.startswith(mark)), None)
    given = source.given("encoding")
    if encoding is None and not _is_wide(data):
        data = data.replace(b"\0", b"")  # padding left by fixed-width exports
        try:
            return (data if data.isascii() else data.decode().encode()), ()
        except UnicodeDecodeError as error:
            text = data[:1_000_000].decode(errors="replace")
            broken = text.count("\ufffd")
            if not given and len(re.findall(r"[^\0-\x7f]", text)) > 3 * broken:
                line = data.count(b"\n", 0, error.start) + 1
                raise ValueError(
                    f"{source} is UTF-8 with a stray byte on line {line}. Remove it"
                ) from error
    known = encoding or given
    encoding, remarks = (known, ()) if known else _guess_encoding(data, source)
    try:
        return data.decode(encoding).encode(), remarks
    except (UnicodeError, LookupError) as error:
        raise ValueError(
            f"{source} cannot be read as {encoding}: save it as UTF-8, or give"
            f" {source.flag('encoding', 'NAME')}"
        ) from error


def _is_wide(data: bytes) -> bool:
    """Whether the zero bytes are as many as in UTF-16 or UTF-32."""
    return 10 * data.count(b"\0", 0, 4096) > len(data[:4096])


def _guess_encoding(data: bytes, source: Source) -> tuple[str, tuple[str, ...]]:
    sample = data[:200_000]
    if not _is_wide(data):  # only the fields that are not ASCII say anything about a code page
        sample = b"\n".join(
            line[0]
            for line in islice(re.finditer(rb"[^\r\n,;\t]*[\x80-\xff][^\r\n,;\t]*", data), 5000)
        )
    # Lone accents inside Latin words fit many code pages equally. The Western one is commonest.
    if not _is_wide(data) and not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        encoding = "cp1252"
    elif best := from_bytes(sample).best():
        encoding = best.encoding
    else:
        raise ValueError(
            f"{source} is not text in any known encoding: save it as UTF-8, or give"
            f" {source.flag('encoding', 'NAME')}"
        )
    if encoding.startswith("utf"):
        return encoding, ()
    example = next(iter(sample.decode(encoding, "replace").splitlines()), "")
    remark = (
        f"not UTF-8, so read as {encoding}. If {example[:60]!r} is misspelt, give"
        f" {source.flag('encoding', 'NAME')}"
    )
    return encoding, (remark,)
