"""A fund's or a broker's list of positions: which lines are no holdings, and which to add up."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from jaxrsmv.data.by_asset import ByAsset
from jaxrsmv.data.dates import DATE
from jaxrsmv.data.headings import rank
from jaxrsmv.data.name_column import loosely
from jaxrsmv.data.numbers import MISSING, NUMBER_LIKE
from jaxrsmv.data.sides import REMEDY, with_signs
from jaxrsmv.data.vocabulary import CURRENCY_CODES, pattern
from jaxrsmv.errors import InputError, name_some

NO_TICKER, CASH_LINE, CASH_HINT = map(pattern, ("no_ticker", "cash_line", "cash_hint"))
# Lines without a ticker that are not cash, such as rights in escrow, may make up this share of a file in all.
ODDMENTS = 0.005
NET_DECIMALS = 10  # parts of shares that were bought and all sold again must come to 0


def _texts(table: ByAsset, columns: Iterable[int]) -> pd.DataFrame:
    """Those of the columns that hold no numbers."""
    texts = {at: table.cells.column(at) for at in columns if at not in table.numeric}
    return pd.DataFrame(texts, range(len(table.names)))


def accounts(table: ByAsset) -> pd.DataFrame:
    """The columns that name each line's account. Its share of the account, or the account's value, is none."""
    amounts = np.asarray(table.cells.matches(r".*\d[.,]\d.*|.*[%％].*").any(axis=0))
    columns = [at for at in table.mentioning("account") if not (at in table.numeric and amounts[at])]
    columns = [at for at in columns if rank(table.headings[at], "weight") is None]
    return pd.DataFrame({at: table.cells.column(at) for at in columns}, range(len(table.names)))


def _is_cash(table: ByAsset) -> np.ndarray:
    """By line. What a known asset's line says too, such as an account's type, is no sign."""
    known = np.array([name in table.known for name in table.names], bool)
    kinds, cells = _texts(table, table.mentioning("kind")), _texts(table, range(len(table.labels)))
    own = cells.apply(
        lambda column: column.mask(column.isin(column[known]) | column.str.fullmatch(MISSING, case=False), "")
    )
    cash = np.zeros(len(known), bool)
    for row in np.flatnonzero(~known).tolist():
        name, said = table.names[row], list(filter(None, own.iloc[row]))
        if any(
            kinds[at][row] in set(kinds[at][known]) and not re.fullmatch(f"{MISSING}|{CASH_LINE}", kinds[at][row], re.I)
            for at in kinds
        ):
            continue
        is_currency = name.upper() in CURRENCY_CODES
        hinted = any(re.search(CASH_HINT, text, re.I) for text in said) or (is_currency and not said)
        plain = any(re.fullmatch(CASH_LINE, text, re.I) for text in (name, *said))
        cash[row] = plain or (hinted and (is_currency or bool(re.fullmatch(NO_TICKER, name, re.I))))
    return cash


def _check_repeats(table: ByAsset, lines: pd.Series, side: int | None) -> None:
    """Lines of one name may be added up only if they are surely different parts of one holding."""
    held_in = accounts(table)
    about = _texts(table, {*table.mentioning("description"), *table.mentioning("as_of")} - set(held_in))
    harmless = {*held_in, *about, side, *table.called("no_side")}
    remarks = _texts(table, set(range(len(table.labels))) - harmless)
    for name, own in lines.groupby([table.names[row] for row in lines.index]):
        rows = own.index.tolist()
        twice = f"It names {name!r} twice, on lines {name_some(table.cells.lines[rows])}."
        if (about.loc[rows].nunique() > 1).any() or len({loosely(table.written[row]) for row in rows}) > 1:
            raise InputError(f"{twice} They seem to be of different assets or dates. Keep one.")
        if not held_in.empty and not held_in.loc[rows].duplicated().any():
            continue
        # Lots show by their dates, and two of one size by any other figure, such as their cost.
        lots = table.cells.rows(rows)
        marks = np.flatnonzero(lots.matches(DATE if len(rows) > 2 else f"{DATE}|{NUMBER_LIKE}").all(axis=0))
        apart = any(len(set(lots.column(at))) == len(rows) for at in marks.tolist())
        if not apart and np.isclose(2 * own, own.sum(), rtol=1e-4).any():
            raise InputError(f"{twice} One may repeat or total the others. Keep one.")
        # Words that tell the lines apart may be a language's own for buy and sell. Numbers of lots have digits.
        telling = [at for at in remarks if remarks.loc[rows, at].str.replace(r".*\d.*", "", regex=True).nunique() > 1]
        if telling and table.dialect.side_column is None and (own > 0).all():
            fault = (
                f"{twice} They differ under {table.labels[telling[0]]}, so one may be a sell transaction or a total."
            )
            raise table.unclear(fault, REMEDY)


def _check_trades(table: ByAsset, net: pd.Series, what: str) -> None:
    """Trades add up to the shares held, if none is missing. They do not add up to what those are worth."""
    if table.dialect.side_column is None:
        remedy = "Give the positions, or set --side-column to take the balance of the lines all the same."
        if what != "shares":
            raise table.unclear(f"It lists transactions, which do not tell the {what} held now.", remedy)
        if len(oversold := net.index[net < 0]):
            raise table.unclear(f"Its transactions sell more of {name_some(oversold)} than they buy.", remedy)
    table.notes.append("It lists transactions, so each position is purchases less sales. None may be missing.")


def positions(table: ByAsset, lines: pd.Series, what: str, whole: float | None) -> tuple[pd.Series, float]:
    """The values of the `lines` by name, and their sum with the cash. Notes give them as shares of any `whole`."""
    notes = table.notes

    def listed(values: pd.Series, names: Iterable[str]) -> str:
        return name_some(
            f"{name} ({f'{value / whole:.2%}' if whole else f'{value:g}'})"
            for name, value in zip(names, values.fillna(0), strict=True)
        )

    def is_nameless(row: int) -> bool:
        return bool(re.fullmatch(NO_TICKER, table.names[row], re.I)) and table.names[row] not in table.known

    is_cash = _is_cash(table)
    signed, side, are_trades = with_signs(table, lines[~is_cash[lines.index]])
    lines = pd.concat([signed, lines[is_cash[lines.index]]]).sort_index()
    nameless = np.array([is_nameless(row) for row in lines.index], bool)
    cash = is_cash[lines.index]
    odd = nameless & ~cash & lines.notna()
    out = cash | odd & (lines[odd].abs().sum() <= ODDMENTS * lines.abs().sum())
    if (lost := nameless & ~out).any():
        raise InputError(f"Line {table.cells.lines[lines.index[lost][0]]} has no name. Fill it in or delete the line.")
    left_out = lines[out]
    if out.any():
        about = _texts(table, table.mentioning("description"))
        calls = ((*about.iloc[row], table.names[row], f"line {table.cells.lines[row]}") for row in left_out.index)
        names = (next(text for text in each if not re.fullmatch(MISSING, text, re.I)) for each in calls)
        notes.append(f"Left out cash, derivatives and lines without a ticker: {listed(left_out, names)}.")
    lines = lines[~out]
    if len(absent := lines.index[~np.isfinite(lines)]):
        raise InputError(f"There is no {what} for {name_some(table.names[row] for row in absent)}. Fill it in.")
    if respelled := table.respelled(lines.index):
        notes.append(f"Took {listed(lines[list(respelled)], respelled.values())}.")
    names = pd.Index([table.names[row] for row in lines.index], dtype=str)
    summed = lines.groupby(names, sort=False).sum()
    # Shares of any name may be sold. Weights of a name that the data lack are refused for that.
    checked = names if what == "shares" else pd.Index(list(table.known.exact))
    if are_trades:
        summed = summed.round(NET_DECIMALS)
        _check_trades(table, summed, what)
    elif len(twice := names[names.duplicated()].unique().intersection(checked)):
        _check_repeats(table, lines[names.isin(twice)], side)
        notes.append(f"Added up the lines of {listed(summed[twice], twice)}.")
    for _, owners in accounts(table).loc[lines.index].items():
        if owners.nunique() > 1:
            notes.append(f"Took {name_some(owners.unique())} as one portfolio. sweep --holdings keeps accounts apart.")
    return summed, float(lines.sum() + left_out[np.isfinite(left_out)].sum())


def read_shares(table: ByAsset) -> pd.Series:
    """The number of shares held, by name."""
    found = table.candidates("shares")
    if not found and table.called("value"):  # beside a market value, an amount is no money
        found = table.called("amount", table.numeric)
    column = table.only(found, "number of shares")
    return positions(table, table.lines([column]).iloc[:, 0], "shares", None)[0]
