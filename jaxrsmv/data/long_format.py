"""Tables in which a column names each row's asset: which column that is, and from there to one column per asset."""

import unicodedata
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxrsmv.data.dates import MONTH, day
from jaxrsmv.data.grid import Grid, check_size
from jaxrsmv.data.headings import column_called
from jaxrsmv.data.numbers import NUMBER_LIKE
from jaxrsmv.data.settings import NO_COLUMN
from jaxrsmv.data.tables import Table
from jaxrsmv.data.vocabulary import DATE_WORDS, PERMANENT_IDS, TICKER_WORDS, word
from jaxrsmv.errors import InputError, name_some

COLUMNS_JUDGED = 100
REPEATING = 0.75  # a column repeats if fewer than this share of its cells are distinct
PART_OF_A_DATE = rf"\d{{0,3}}|\d+:\d.*|{MONTH}|q[1-4]"


class Owners(NamedTuple):
    names: np.ndarray  # each row's asset
    columns: list[int]  # the one that gave the names, then any that told the assets apart
    may_be_renamed: bool  # names that never share a date may be one asset's


def find_owners(table: Table, labels: list[str], dates: pd.Index, wanted: str | None) -> Owners | None:
    """A column of names tells apart the rows of one date. Where no date repeats, only its heading can mark it."""
    body = table.body
    if wanted == NO_COLUMN or (body.is_turned and word(wanted or "") in map(word, table.header.column(0))):
        return None
    if wanted is not None:
        if (column := column_called(labels, wanted)) is None or table.key in (None, column):
            raise InputError(
                f"--asset-column {wanted} names no column beside the dates. Give one of {name_some(labels)}."
            )
        return Owners(_names(body, column), [column], False)
    if table.key is None:
        return None

    days, sample = pd.factorize(dates)[0], body.sample()
    day_count = days.max() + 1
    words = [word(label) for label in labels[:COLUMNS_JUDGED]]
    is_number, is_whole = sample.matches(NUMBER_LIKE), sample.matches(r"\d+(?:\.0)?")
    could_name = [at for at in range(len(words)) if at != table.key and not (is_number & ~is_whole)[:, at].any()]
    headed = sorted(
        (at for at in could_name if words[at] in TICKER_WORDS), key=lambda at: TICKER_WORDS.index(words[at])
    )
    others = []
    if day_count < 0.95 * len(days):  # fewer repeats are more likely slips
        about_time = np.asarray(sample.matches(PART_OF_A_DATE).all(axis=0))
        others = [at for at in could_name if at not in headed + table.date_columns and words[at] not in DATE_WORDS]
        is_code = np.asarray(is_whole.all(axis=0))
        unlikely = about_time | (is_code & (day_count >= REPEATING * len(days)))
        others = sorted((at for at in others if not unlikely[at]), key=is_code.__getitem__)
    names = {at: _names(body, at) for at in headed + others}
    codes = {at: pd.factorize(cells)[0] for at, cells in names.items()}
    distinct = {at: int(each.max()) + 1 for at, each in codes.items()}
    # How many rows each column tells apart, together with the dates.
    apart = {
        at: len(pd.unique(days * distinct[at] + codes[at]))
        for at in names
        if distinct[at] <= max(1, len(days) / 2) or (at in headed and not is_number[:, at].any())
    }
    most = max(apart.values(), default=0)
    if most > day_count:
        keys = [at for at in apart if apart[at] > max(day_count, 0.9 * most)]
        keys = [at for at in keys if at in headed] or keys[:1]
    else:
        keys = [at for at in headed if at in apart and distinct[at] <= len(days) / 2 and (names[at] != "").mean() > 0.9]
    if not keys:
        return None

    # Tickers change and go blank, so the steadiest key says which rows belong together, and the ticker names them.
    key = min(keys, key=lambda at: (words[at] not in PERMANENT_IDS, -apart[at], "" in names[at], distinct[at]))
    label = next((at for at in headed if 2 * distinct[at] > distinct[key]), key)
    if label == key:
        return Owners(names[key], [key], words[key] not in PERMANENT_IDS)
    return Owners(_latest_names(names[key], names[label], dates), [label, key], False)


def _names(body: Grid, column: int) -> np.ndarray:
    """An apostrophe in front only keeps a spreadsheet from taking a code for a number."""
    encoded = body.columns([column]).cells().dictionary_encode()
    distinct = [name.removeprefix("'") for name in encoded.dictionary.to_pylist()]
    return np.array(distinct, dtype=object)[encoded.indices.to_numpy()]


def _latest_names(keys: np.ndarray, names: np.ndarray, dates: pd.Index) -> np.ndarray:
    """Each key's last name, with the key itself where that is missing or is another's too."""
    rows = pd.DataFrame({"key": keys, "name": names}).iloc[dates.argsort(kind="stable")]
    latest = rows[(rows["name"] != "") & (rows["key"] != "")].groupby("key")["name"].last()
    latest = latest.mask(latest.duplicated(keep=False), latest + " (" + latest.index + ")")
    return pd.Series(keys).map(latest).fillna(pd.Series(keys)).to_numpy(object)


def widen(
    values: np.ndarray, dates: pd.Index, owners: Owners, lines: np.ndarray, file_name: str, notes: list[str]
) -> pd.DataFrame:
    """Assets come in the order in which they first appear."""
    if values.shape[1] > 1:
        raise InputError("Two columns of values have the same name. Rename or delete one.")
    unnamed = owners.names == ""
    if (lost := unnamed & ~np.isnan(values[:, 0])).any():
        raise InputError(f"Line {lines[lost.argmax()]} names no asset. Fill it in or delete the line.")
    rows = _one_spelling(pd.DataFrame({"date": dates, "asset": owners.names, "value": values[:, 0]})[~unnamed], notes)
    repeated = rows.duplicated()
    distinct = rows[~repeated]
    if len(clashes := distinct[distinct.duplicated(["date", "asset"])]):
        raise InputError(
            f"There are two different values for {_named(clashes)}. Keep one row for each asset and date, "
            "or name the right columns with --asset-column and --date-column."
        )
    if repeated.any():
        notes.append(f"Dropped exact repeats of rows: {_named(rows[repeated])}.")
    assets = list(distinct["asset"].unique())
    check_size(dates.nunique(), len(assets))
    if owners.may_be_renamed and len(assets) > 1 and distinct["date"].is_unique:
        history = distinct.set_index("date").sort_index()
        seams = np.flatnonzero(history["asset"].to_numpy()[1:] != history["asset"].to_numpy()[:-1])
        if len(seams) == len(assets) - 1:
            return _renamed(history, seams, notes).to_frame(file_name)
    return distinct.pivot(index="date", columns="asset", values="value")[assets].rename_axis(columns=None)


def _renamed(history: pd.DataFrame, seams: np.ndarray, notes: list[str]) -> pd.Series:
    """The one history of names that follow each other, unless the price leaps from one to the next."""
    changes = name_some(
        f"{history['asset'].iloc[at]} becomes {history['asset'].iloc[at + 1]} on {day(history.index[at + 1])}"
        for at in seams
    )
    prices = history["value"].ffill().bfill().to_numpy()
    if (prices > 0).all():
        moves = np.abs(np.diff(np.log(prices)))
        if moves[seams].max() > max(0.2, 10 * np.median(moves)):
            raise InputError(
                f"{changes}, at quite another price. If they are two assets, give them dates in common. "
                "If they are one, give its rows one name."
            )
    notes.append(f"Took the rows for one asset that was renamed: {changes}. --asset-column keeps them apart.")
    return history["value"]


def _one_spelling(rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Take aapl for AAPL, unless both have a value on some date: case tells some share classes apart."""
    spellings: dict[str, list[str]] = {}
    for name in rows["asset"].value_counts().index:
        spellings.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), []).append(name)
    usual = {
        rare: names[0]
        for names in spellings.values()
        if len(names) > 1 and rows.loc[rows["asset"].isin(names), "date"].is_unique
        for rare in names[1:]
    }
    if not usual:
        return rows
    notes.append(f"Took these for one asset each: {name_some(f'{rare} and {name}' for rare, name in usual.items())}.")
    return rows.replace({"asset": usual})


def _named(rows: pd.DataFrame) -> str:
    return name_some(f"{asset} on {day(date)}" for date, asset in zip(rows["date"], rows["asset"], strict=True))
