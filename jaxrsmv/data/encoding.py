"""From bytes to text."""

import codecs
import re
from collections.abc import Container

from jaxrsmv.data.vocabulary import HEADINGS, word
from jaxrsmv.errors import InputError

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# What spreadsheets write on Windows. Offered every code page there is, a detector picks exotic ones for short text.
CODE_PAGES = ("cp1252", "cp1250", "cp1251", "gb18030", "cp949", "cp932", "cp950", "cp1253", "cp1255", "cp1256", "cp874")
GUESS_ENDS = "If names look wrong, set --encoding."
BYTES_JUDGED = 100_000
# Two or more of cp932's kana and common kanji. In the other code pages their first bytes are rare signs, or nothing.
JAPANESE, NOT_ASCII = rb"(?:[\x81-\x98][\x40-\x7e\x80-\xfc]){2,}", rb"[\x80-\xff]"


def decode(content: bytes, encoding: str | None, notes: list[str], names: Container[str] = ()) -> str:
    """The file's text. `names` are those that it is expected to hold, which helps where the encoding is guessed."""
    encoding = encoding or next((name for mark, name in MARKS.items() if content.startswith(mark)), None)
    start = content[:4096]
    if encoding is None and start.count(0) > len(start) / 3:  # UTF-16 without its mark: every other byte is zero
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"There is no encoding called {encoding!r}. Try --encoding cp1252 or utf-8.") from None
    except UnicodeError as error:
        if encoding:
            raise InputError(f"It is not {encoding} text ({error}). Name the right one with --encoding.") from None
        text, encoding = _guess(content, names)
        notes.append(f"Not UTF-8, so read as {encoding}. {GUESS_ENDS}")
    if "\0" in text or re.match(r"\s*(<!doctype|<html|<\?xml|%PDF|\[?\s*\{)", text, re.IGNORECASE):
        raise InputError("It is not a table of text, a workbook or a Parquet file. Export the data as CSV.")
    return text.removeprefix("\ufeff")


def _guess(content: bytes, names: Container[str]) -> tuple[str, str]:
    """The text of a file that is not sound UTF-8, and what it was taken for."""
    sample = b"\n".join(line for line in content.splitlines() if not line.isascii())[:BYTES_JUDGED]
    lenient = sample.decode(errors="replace")
    if len(re.findall(r"[^\0-\x7f\ufffd]", lenient)) >= 4 * lenient.count("\ufffd"):  # edited on two systems
        text = content.decode(errors="surrogateescape")
        mended = re.sub("[\udc80-\udcff]+", lambda stray: _as_western(stray[0]), text)
        return mended, "UTF-8 with stray bytes of cp1252"
    page = _code_page(sample, names)
    return content.decode(page, errors="replace"), page


def _as_western(escaped: str) -> str:
    return escaped.encode(errors="surrogateescape").decode("cp1252", errors="replace")


def _code_page(sample: bytes, names: Container[str]) -> str:
    """The code page that yields most known headings and names. A detector breaks ties."""

    def known(page: str) -> int:
        cells = {cell.strip() for cell in re.split(r'[\n\t,;|"]', sample.decode(page, errors="replace"))}
        return sum(cell in names or word(cell) in HEADINGS for cell in cells if not cell.isascii())

    scores = {page: known(page) for page in CODE_PAGES}
    best = [page for page in CODE_PAGES if scores[page] == max(scores.values())]
    if (
        "cp932" in best
        and len(re.findall(NOT_ASCII, re.sub(JAPANESE, b"", sample))) < len(re.findall(NOT_ASCII, sample)) / 4
    ):
        return "cp932"
    # Lone accents and currency signs are too little for a detector, and mostly Western.
    if len(best) == 1 or not re.search(rb"[\x80-\xff]{3}", sample):
        return best[0]
    from charset_normalizer import from_bytes

    words = dict.fromkeys(each for each in re.findall(rb'[^\s,;"]+', sample) if not each.isascii())
    guess = from_bytes(b" ".join(words), cp_isolation=best).best()
    return guess.encoding if guess else best[0]
