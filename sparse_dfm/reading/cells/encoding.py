"""Decode a text file."""

import codecs
import re

from vi_engine.model.intake.messages import option
from vi_engine.support.errors import InputError

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
LEGACY_SCRIPTS = ["cp1251", "koi8_r", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949"]
END = "\0"


def decode(source: str, content: bytes, stated: str | None) -> tuple[str, str | None]:
    """The text, and the name of the encoding if it had to be guessed."""
    marked = next((name for mark, name in MARKS.items() if content.startswith(mark)), None)
    encoding = marked or stated or _wide_encoding(content[:400])
    guessed = None
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeError as error:
        if encoding:
            row = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(
                f"{source}, row {row}: this is not {encoding} text. "
                f"Name its encoding with {option('encoding')}, or save it as UTF-8."
            ) from None
        text, guessed = _guessed(content)
    # Fixed-width exports pad cells with NUL.
    text = re.sub(r"\0+(?=[,;\t\"\r\n]|$)", "", text) if END in text else text
    if re.search(r"[\x00-\x08]", text[:4000]) or END in text:
        raise InputError(
            f"{source} is not a CSV, TSV, xlsx, xls, Parquet or Stata file. If it is compressed, "
            f"unpack it; if it is text, give {option('encoding')}."
        )
    return text.rstrip("\x1a").replace("\ufeff", "").replace("\u200b", ""), guessed


def _wide_encoding(head: bytes) -> str | None:
    """UTF-16 without a mark shows in the zero byte beside each digit."""
    for name, zeros, others in (("le", head[1::2], head[::2]), ("be", head[::2], head[1::2])):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 10:
            return f"utf-16-{name}"
    return None


def _guessed(content: bytes) -> tuple[str, str]:
    """UTF-8 into which a few Windows characters have been typed, or else a legacy code page."""
    text = content.decode("utf-8", "surrogateescape")
    stray = re.compile("[\udc80-\udcff]")
    if len(re.findall("[\xa0-\udc7f]", text)) > 2 * len(stray.findall(text)):
        mended = stray.sub(lambda x: bytes([ord(x[0]) & 0xFF]).decode("cp1252", "replace"), text)
        return mended, "utf-8 with some cp1252"
    encoding = _legacy_encoding(content)
    return content.decode(encoding, errors="replace"), encoding


def _legacy_encoding(content: bytes) -> str:
    """Western text has lone accents, too few to detect from; other scripts have runs of them."""
    head = content[:200_000]
    if not re.search(rb"[\x80-\xff]{4}", head):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = b" ".join(re.findall(rb"[^,;\t\r\n]{0,80}[\x80-\xff][^,;\t\r\n]*", head)[:200])
    best = from_bytes(words, cp_isolation=[*LEGACY_SCRIPTS, "cp950", "cp874"]).best()
    return best.encoding if best else "cp1252"
