"""From bytes to text."""

import codecs
import re
from collections.abc import Container

from jaxrsmv.data.vocabulary import HEADINGS, VOCABULARY, word
from jaxrsmv.errors import InputError

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
CODE_PAGES: list[str] = VOCABULARY["encodings"]["code_pages"].split()
# Text is in a code page of two bytes a character if runs of its everyday characters make up this share of it.
EVERYDAY = {page: f"(?:{pair}){{2,}}".encode() for page, pair in VOCABULARY["encodings"]["everyday"].items()}
MOSTLY = 0.75
ALPHABETS = {
    page: [set(letters + letters.upper()) for letters in languages.split()]
    for page, languages in VOCABULARY["encodings"]["alphabets"].items()
}
SIGNS = set("’‘“”–—€£¥®°\u00a0")  # of any language
GUESS_ENDS = "If names look wrong, set --encoding."
BYTES_JUDGED = 100_000
NOT_ASCII = rb"[\x80-\xff]"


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


def _everyday_share(sample: bytes, page: str) -> float:
    """Of the bytes beyond ASCII."""
    others = re.sub(EVERYDAY[page], b"", sample)
    return 1 - len(re.findall(NOT_ASCII, others)) / len(re.findall(NOT_ASCII, sample))


def _code_page(sample: bytes, names: Container[str]) -> str:
    """The code page that yields most known headings and names. A detector breaks ties."""

    def known(page: str) -> int:
        cells = {cell.strip() for cell in re.split(r'[\n\t,;|"]', sample.decode(page, errors="replace"))}
        return sum(cell in names or word(cell) in HEADINGS for cell in cells if not cell.isascii())

    scores = {page: known(page) for page in CODE_PAGES}
    best = [page for page in CODE_PAGES if scores[page] == max(scores.values())]
    shares = {page: _everyday_share(sample, page) for page in best if page in EVERYDAY}
    fitting = [page for page, share in shares.items() if share == max(shares.values()) > MOSTLY]
    # Cyrillic, Greek and Thai letters pair up like Chinese or Korean ones, but not like those of the other two.
    if fitting in (["cp932"], ["cp950"]):
        return fitting[0]
    if fitting:
        best = [page for page in best if page in fitting or page not in EVERYDAY]
    words = list(dict.fromkeys(each for each in re.findall(rb'[^\s,;"]+', sample) if not each.isascii()))
    # Accents among plain letters, and lone signs, are too little for a detector.
    accented = [each for each in words if not re.search(rb"[\x80-\xff]{3}", each) or re.search(rb"[a-z]{2}", each)]
    if (latin := [page for page in best if page in ALPHABETS]) and len(accented) > len(words) / 2 and not fitting:
        return max(latin, key=lambda page: _words_of_a_language(words, page))
    if len(best) == 1 or not re.search(rb"[\x80-\xff]{3}", sample):
        return best[0]
    from charset_normalizer import from_bytes

    guess = from_bytes(b" ".join(words), cp_isolation=best).best()
    return guess.encoding if guess else best[0]


def _words_of_a_language(words: list[bytes], page: str) -> int:
    """How many of the words have only letters that one language of this code page uses."""
    accents = ({sign for sign in each.decode(page, errors="replace") if not sign.isascii()} - SIGNS for each in words)
    return sum(any(each <= alphabet for alphabet in ALPHABETS[page]) for each in accents)
