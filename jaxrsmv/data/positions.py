"""A fund's or a broker's list of positions: which column to take, which lines are no holdings, and which to add up."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxrsmv.data import position_words as words
from jaxrsmv.data.by_asset import ByAsset
from jaxrsmv.data.dates import DATE
from jaxrsmv.data.name_column import loosely
from jaxrsmv.data.numbers import CURRENCY, MISSING, NUMBER_LIKE
from jaxrsmv.errors import InputError, name_some

# Weights that sum to within this of 1, or of 100, are a whole portfolio.
WHOLE = 0.05
# Lines without a ticker that are not cash, such as rights in escrow, may make up this share of a file in all.
ODDMENTS = 0.005


def _called(table: ByAsset, pattern: str, among: Iterable[int] | None = None) -> list[int]:
    columns = range(len(table.labels)) if among is None else among
    return [at for at in columns if re.search(pattern, table.headings[at], re.IGNORECASE)]


def _texts(table: ByAsset, pattern: str) -> pd.DataFrame:
    """The columns so called that hold no numbers."""
    return pd.DataFrame(
        {at: table.cells.column(at) for at in _called(table, pattern) if at not in table.numeric},
        range(len(table.names)),
    )


def _accounts(table: ByAsset) -> pd.DataFrame:
    others = _called(table, f"{words.SHARE_OF_WEALTH}|{words.MONEY}")
    return pd.DataFrame(
        {at: table.cells.column(at) for at in _called(table, words.ACCOUNT) if at not in others},
        range(len(table.names)),
    )


def _preferred(table: ByAsset, columns: list[int], wanted: str, unwanted: str) -> list[int]:
    columns = [at for at in columns if at not in _called(table, unwanted)] or columns
    return _called(table, wanted, columns) or columns


def _is_cash(table: ByAsset) -> np.ndarray:
    """By line. What a known asset's line says too, such as an account's type, is no sign."""
    known = np.array([name in table.known for name in table.names], bool)
    kinds, cells = _texts(table, words.KIND), _texts(table, "")
    own = cells.apply(
        lambda column: column.mask(column.isin(column[known]) | column.str.fullmatch(MISSING, case=False), "")
    )
    cash = np.zeros(len(known), bool)
    for row in np.flatnonzero(~known).tolist():
        name, said = table.names[row], list(filter(None, own.iloc[row]))
        if any(
            kinds[at][row] in set(kinds[at][known])
            and not re.fullmatch(f"{MISSING}|{words.CASH_LINE}", kinds[at][row], re.I)
            for at in kinds
        ):
            continue
        is_currency = name.upper() in words.CURRENCIES
        hinted = any(re.search(words.CASH_HINT, text, re.I) for text in said) or (is_currency and not said)
        plain = any(re.fullmatch(words.CASH_LINE, text, re.I) for text in (name, *said))
        cash[row] = plain or (hinted and (is_currency or bool(re.fullmatch(words.NO_TICKER, name, re.I))))
    return cash


def _check_repeats(table: ByAsset, lines: pd.Series) -> None:
    """Lines of one name may be added up only if they are surely different parts of one holding."""
    accounts, about = _accounts(table), _texts(table, f"{words.DESCRIPTION}|{words.AS_OF}")
    about = about.drop(columns=accounts.columns, errors="ignore")
    for name, own in lines.groupby([table.names[row] for row in lines.index]):
        rows = own.index.tolist()
        apart = not accounts.empty and not accounts.loc[rows].duplicated().any()
        # Lots show by their dates, and two of one size by any other figure, such as their cost.
        lots = table.cells.rows(rows)
        marks = np.flatnonzero(lots.matches(DATE if len(rows) > 2 else f"{DATE}|{NUMBER_LIKE}").all(axis=0))
        apart = apart or any(len(set(lots.column(at))) == len(rows) for at in marks.tolist())
        differ = (about.loc[rows].nunique() > 1).any() or len({loosely(table.written[row]) for row in rows}) > 1
        if differ or (not apart and np.isclose(2 * own, own.sum(), rtol=1e-4).any()):
            cause = "They seem to be of different assets or dates" if differ else "One may repeat or total the others"
            raise InputError(
                f"It names {name!r} twice, on lines {name_some(table.cells.lines[rows])}. {cause}. Keep one."
            )


def positions(
    table: ByAsset, column: int, what: str, whole: float | None, *, scaled: bool = True
) -> tuple[pd.Series, float]:
    """The values by name, and their sum with the cash. Notes give weights as shares of the `whole`, if there is one."""
    lines, notes = table.lines([column], scaled).iloc[:, 0], table.notes

    def listed(values: pd.Series, names: Iterable[str]) -> str:
        return name_some(
            f"{name} ({f'{value / whole:.2%}' if whole else f'{value:g}'})"
            for name, value in zip(names, values.fillna(0), strict=True)
        )

    nameless = np.array(
        [
            bool(re.fullmatch(words.NO_TICKER, table.names[row], re.I)) and table.names[row] not in table.known
            for row in lines.index
        ],
        bool,
    )
    cash, total = _is_cash(table)[lines.index], float(lines[np.isfinite(lines)].sum())
    odd = nameless & ~cash & lines.notna()
    out = cash | odd & (lines[odd].abs().sum() <= ODDMENTS * lines.abs().sum())
    if (lost := nameless & ~out).any():
        raise InputError(f"Line {table.cells.lines[lines.index[lost][0]]} has no name. Fill it in or delete the line.")
    if out.any():
        about = _texts(table, words.DESCRIPTION)
        calls = ((*about.iloc[row], table.names[row], f"line {table.cells.lines[row]}") for row in lines.index[out])
        names = (next(text for text in each if not re.fullmatch(MISSING, text, re.I)) for each in calls)
        notes.append(f"Left out cash, derivatives and lines without a ticker: {listed(lines[out], names)}.")
    if len(absent := (lines := lines[~out]).index[~np.isfinite(lines)]):
        raise InputError(f"There is no {what} for {name_some(table.names[row] for row in absent)}. Fill it in.")
    if respelled := table.respelled(lines.index):
        notes.append(f"Took {listed(lines[list(respelled)], respelled.values())}.")
    names = pd.Index([table.names[row] for row in lines.index], dtype=str)
    summed = lines.groupby(names, sort=False).sum()
    if len(twice := names[names.duplicated()].intersection(list(table.known.exact))):
        _check_repeats(table, lines[names.isin(twice)])
        notes.append(f"Added up the lines of {listed(summed[twice], twice)}.")
    return summed, total


def _total(table: ByAsset, column: int) -> float:
    """Of the cells as they are written."""
    try:
        return float(replace(table, notes=[]).lines([column], scaled=False).iloc[:, 0].sum())
    except InputError:
        return np.nan


def _is_whole(total: float) -> bool:
    return abs(total - 1) < WHOLE


def _weight_column(table: ByAsset, of_benchmark: bool, remedy: str) -> int:
    columns = sorted(
        {*table.headed(words.WEIGHT), *_called(table, f"{words.WEIGHT_PART}|{words.SHARE_OF_WEALTH}", table.numeric)}
    )
    theirs = _called(table, words.BENCHMARK, {*columns, *_called(table, words.BENCHMARK_ALONE, table.numeric)})
    if of_benchmark and theirs:
        found = _preferred(table, theirs, "", words.ACTIVE)
    else:
        found = _preferred(table, columns, "", f"{words.ACTIVE}|{words.BENCHMARK}")
        found = [at for at in found if at in table.headed(words.WEIGHT)] or found
    if not found and len(table.numeric) < 2:
        return table.column("weight", words.WEIGHT)
    # Under a heading that is not known, weights show by their sum. Whole numbers may be anything.
    others = [at for at in table.numeric if at not in _called(table, f"{words.QUANTITY}|{words.PRICE}|{words.MONEY}")]
    others = [
        at for at in others if table.unit(at) != 1 or table.cells.columns([at]).matches(r".*(?:[.,]\d*[1-9]|%).*").any()
    ]
    found = found or [at for at in others if np.isclose(_total(table, at), [1, 100], rtol=WHOLE / 10).any()]
    if not found:
        listed = name_some(table.labels[at] for at in table.numeric)
        raise InputError(f"None of {listed} is called weight, and quantities or money are not weights. {remedy}")
    return table.only(found, "weight")


def _refuse_quantities(table: ByAsset, column: int, remedy: str) -> None:
    if (
        _called(table, words.QUANTITY, [column])
        and not _called(table, words.WEIGHT_PART, [column])
        and table.unit(column) == 1
    ):
        raise InputError(
            f"The column {table.labels[column]} holds quantities, which need prices to become weights. {remedy}"
        )


def read_weights(table: ByAsset, of_benchmark: bool, remedy: str) -> pd.Series:
    """As fractions. `remedy` is for a file in other units. A benchmark's cash is spread over its assets."""
    column = _weight_column(table, of_benchmark, remedy)
    _refuse_quantities(table, column, remedy)
    label, written, signed = (
        table.labels[column],
        _total(table, column),
        table.cells.columns([column]).matches(".*[%％].*").any(),
    )
    scaled, unit = True, 1.0
    if table.unit(column) != 1 and not signed:
        if _is_whole(written):  # as when a sheet that shows 25% was saved without its formats
            table.notes.append(f"The values under {label} sum to 1, so they are fractions despite the heading.")
            scaled = False
        elif 0 < replace(table, notes=[]).lines([column], scaled=False).abs().sum(axis=None).sum() < 2:
            raise InputError(
                f"The values under {label} sum to only {written:g}, so they may be fractions despite the heading. "
                "If they are, call the column weight. If not, give each value a percent sign."
            )
    elif not signed and _is_whole(written / 100) and (len(table.numeric) > 1 or table.headed(words.WEIGHT)):
        table.notes.append(f"The values under {label} sum to {written:g}, so they are in percent.")
        unit = 100.0
    weights, total = positions(table, column, "weight", unit, scaled=scaled)
    parts = (_accounts(table).loc[[name in table.known for name in table.names]].nunique() > 1).any()
    if total / unit > 1 + WHOLE and (
        parts or any(table.names.count(name) > 1 for name in table.known.exact & set(weights.index))
    ):
        raise InputError(
            f"It has several accounts or names an asset twice, and its weights sum to {total / unit:.0%}, so they "
            f"are shares of different wholes. {remedy}"
        )
    if of_benchmark and weights.sum() > 0 and _is_whole(total / unit) and not np.isclose(total, weights.sum()):
        table.notes.append("What was left out is spread over the assets.")
        weights = weights * total / weights.sum()
    return weights / unit


def _money_column(table: ByAsset, wealth: float, remedy: str) -> int:
    valued = _called(table, words.MARKET_VALUE, table.numeric) or _called(table, words.MONEY, table.numeric)
    if valued := [at for at in valued if at not in _called(table, words.OTHER_MONEY)]:
        return table.only(_preferred(table, valued, words.IN_ONE_CURRENCY, words.LOCAL), "market value")
    column = table.column("market value", words.AMOUNT)
    cells, counted = table.cells.columns([column]), _called(table, words.QUANTITY, table.numeric)
    if _called(table, words.AMOUNT, [column]) and not counted and not cells.matches(f".*(?:{CURRENCY}).*").any():
        whole = cells.matches(rf"-?\d+|{MISSING}").all() and abs(_total(table, column)) < wealth / 2
        if whole or _called(table, words.PRICE, table.numeric):
            raise InputError(
                f"The column {table.labels[column]} may hold quantities or money. If it is money, call it "
                f"market value. If not: {remedy}"
            )
    return column


def read_money(table: ByAsset, wealth: float, remedy: str) -> pd.Series:
    """As fractions of the wealth."""
    column = _money_column(table, wealth, remedy)
    _refuse_quantities(table, column, remedy)
    label, cells = table.labels[column], pd.Series(table.cells.column(column))
    if cells.str.contains("%").any() or table.unit(column) != 1:
        raise InputError(f"The column {label} is in percent, not money. Leave out --wealth.")
    held = np.array([name in table.known for name in table.names], bool)
    marks = [cells.str.replace(r"[-+−()\d.,'’\s]", "", regex=True)]
    if not _called(table, words.IN_ONE_CURRENCY, [column]):
        stated = _texts(table, "")
        marks += [
            stated[at]
            for at in stated
            if at in _called(table, words.CURRENCY) or stated[at][held].isin(words.CURRENCIES).all()
        ]
    for found in (each[held & ~each.str.fullmatch(MISSING, case=False)].unique() for each in marks):
        if len(found) > 1:
            raise InputError(
                f"Its positions are in several currencies, {name_some(found)}, and {label} does not say that it is in "
                "one. Convert them to that of --wealth, and name it in the heading, as in Market Value (USD)."
            )
    return positions(table, column, "market value", wealth)[0] / wealth
