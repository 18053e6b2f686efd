"""The words of `vocabulary.toml`, in the forms in which the readers compare them."""

import re
import tomllib
import unicodedata
from importlib.resources import files

from jaxrsmv.data.dates import MONTH_NAMES

VOCABULARY = tomllib.loads(files("jaxrsmv.data").joinpath("vocabulary.toml").read_text(encoding="utf-8"))
CURRENCY_CODES: tuple[str, ...] = tuple(VOCABULARY["currencies"]["codes"].split())
PERCENT = re.compile(r"[%％]|percent(?:age)?(?!ile)|(?<![a-z])pct", re.IGNORECASE)


def letters(text: str) -> str:
    """Without case, accents or punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", text.casefold())))


def word(name: str) -> str:
    """The `letters` of a name, without a unit in brackets: `Adj. Close ($)` is `adjclose`."""
    return letters(re.sub(r"(?<=\w) *[(\[（].*[)\]）]$", "", name))


def words(section: str, name: str) -> tuple[str, ...]:
    return tuple(map(letters, VOCABULARY[section][name].split()))


def pattern(name: str) -> str:
    """A regular expression of the vocabulary, with those that it refers to put in."""
    entry = (VOCABULARY["patterns"] | {"codes": CURRENCY_CODES, "months": MONTH_NAMES})[name]
    text = entry if isinstance(entry, str) else "|".join(entry)
    return re.sub(r"<(\w+)>", lambda other: f"(?:{pattern(other[1])})", text)


TIME_UNITS = words("words", "time_units")
DATE_WORDS = frozenset(TIME_UNITS + words("words", "dates"))
CLOCK_WORDS = words("words", "clocks")
PERMANENT_IDS = words("words", "permanent_ids")
TICKER_WORDS = (*words("words", "tickers"), *PERMANENT_IDS, "id")
COUNTER_WORDS = frozenset({"", *words("words", "counters")})
TOTAL_WORDS = frozenset(words("words", "totals"))
POSITION_TITLES = frozenset(words("words", "position_titles"))
TRADE_HEADINGS = frozenset(words("words", "trade_headings"))

ADJUSTED = words("fields", "adjusted")
RETURNS = words("fields", "returns")
CLOSES = words("fields", "closes")
SIZES = words("fields", "sizes")
# In order of preference: adjusted prices count dividends and splits, plain closes do not.
VALUE_FIELDS = ADJUSTED + RETURNS + CLOSES
FIELDS = frozenset(VALUE_FIELDS + SIZES + words("fields", "other_prices") + words("fields", "others"))
WEIGHT_WORDS = tuple(map(letters, VOCABULARY["columns"]["weight"]["names"][0].split()))
HEADINGS = DATE_WORDS | FIELDS | {*TICKER_WORDS, *WEIGHT_WORDS}

_ADJUSTING, _CLOSE = "|".join(words("fields", "adjusting")), "|".join(CLOSES)
_ADJUSTED_CLOSE = re.compile(f"(?:{_ADJUSTING})(?:{_CLOSE})+|(?:{_CLOSE})+(?:{_ADJUSTING})")


def field_word(heading: str) -> str:
    """The `word` of a field. All ways to say that a close is adjusted, as in `Close (adj.)`, give the same."""
    plain = word(heading)
    is_adjusted = _ADJUSTED_CLOSE.fullmatch(plain) or _ADJUSTED_CLOSE.fullmatch(letters(heading))
    return ADJUSTED[0] if is_adjusted and plain not in ADJUSTED else plain


def mentions_total(text: str) -> bool:
    return not TOTAL_WORDS.isdisjoint(map(word, text.split()))
