"""Which currency a heading, a cell or a ticker tells of, and whether it is in hundredths, as pence are."""

import re
import unicodedata
from collections.abc import Iterable

import pandas as pd

from jaxrsmv.data.vocabulary import CURRENCY_CODES, VOCABULARY
from jaxrsmv.errors import InputError, name_some

MARKS: dict[str, str] = VOCABULARY["currencies"]["marks"]
HUNDREDTHS: dict[str, str] = VOCABULARY["currencies"]["hundredths"]
EXCHANGES = {
    ending: currency
    for currency, endings in VOCABULARY["currencies"]["exchanges"].items()
    for ending in endings.split()
}
UNSUFFIXED = "USD"  # vendors that mark the exchange in a ticker leave American ones bare


def _spelling(mark: str) -> str:
    """Letters count only as a whole word. A lone one must be in lower case, and no part of `p/l` or `p.a.`."""
    if not mark.isalpha():
        return re.escape(mark)
    if len(mark) == 1:
        return rf"(?<![^\W\d]|[/&]){mark}(?![\w/&.])"
    return rf"(?<![^\W\d_])(?i:{mark})(?![^\W\d_])"


MARK = re.compile("|".join(map(_spelling, sorted([*MARKS, *CURRENCY_CODES], key=len, reverse=True))))


def currency_in(text: str) -> str:
    """The code of the currency that the text names, or "". In `GBP (pence)` it is the pence that count."""
    marks = MARK.findall(unicodedata.normalize("NFKC", text))
    found = [MARKS.get(mark) or MARKS.get(mark.lower()) or mark.upper() for mark in marks]
    return max(found, key=lambda code: (code in HUNDREDTHS, code in CURRENCY_CODES), default="")


def whole_units(currencies: pd.Series) -> pd.Series:
    """Pounds for pence, and so on."""
    return currencies.map(lambda code: HUNDREDTHS.get(code, code))


def refuse_mixed(currencies: pd.Series, what: str, remedy: str) -> None:
    """`currencies` is by name, with "" where none is stated."""
    stated = whole_units(currencies[currencies != ""]).drop_duplicates()
    if len(stated) > 1:
        examples = name_some(f"{code} for {name}" for name, code in stated.items())
        raise InputError(f"{what} are in several currencies: {examples}. {remedy}")


def from_hundredths(amounts: pd.Series, currencies: pd.Series, notes: list[str]) -> pd.Series:
    """Both have the same index."""
    minor = currencies.isin(HUNDREDTHS).to_numpy()
    if minor.any():
        code = currencies[minor].iloc[0]
        notes.append(f"Divided {minor.sum():,} amount(s) in {code} by 100, so --wealth is in {HUNDREDTHS[code]}.")
    return amounts.mask(minor, amounts / 100)


def refuse_foreign_tickers(names: Iterable[str], remedy: str) -> None:
    """For prices of no stated currency: tickers such as VOD.L and SAP.DE show that they may be in several."""
    endings = {name: name.rpartition(".")[2].upper() if "." in name else "" for name in map(str, names)}
    currencies = pd.Series({name: EXCHANGES.get(ending, UNSUFFIXED) for name, ending in endings.items()}, dtype=str)
    if len(minor := currencies.index[currencies.isin(HUNDREDTHS)]):
        raise InputError(
            f"The exchange of {name_some(minor)} quotes in hundredths of its currency, such as pence, and nothing "
            f"says which these prices are in. {remedy}"
        )
    refuse_mixed(currencies, "To judge by their tickers, the prices", remedy)
