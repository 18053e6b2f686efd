"""What the rows above the numbers say: which asset each column belongs to, and which of its fields it holds."""

import re
from collections import Counter
from typing import NamedTuple

from jaxrsmv.data.tables import Table
from jaxrsmv.data.vocabulary import (
    ADJUSTED,
    CLOSES,
    DATE_WORDS,
    FIELDS,
    TICKER_WORDS,
    VALUE_FIELDS,
    field_word,
    letters,
    word,
)


class Header(NamedTuple):
    """Each list has one entry per column."""

    labels: list[str]  # what to call the column in a message
    assets: list[str]  # empty where the header does not say, as in a file of one ticker
    fields: list[str] | None  # Open, Close and so on; None if each column is an asset
    remarks: list[str]  # all the header's text, where units may be given
    source: str  # where the assets' names are, for a note


def read_header(table: Table, asset_column: str | None) -> Header:
    width = table.body.width
    rows = [[" ".join(cell.split()) for cell in table.header.row(row)] for row in range(len(table.header))]
    if not rows:
        names = [f"column{column + 1}" for column in range(width)]
        return Header(names, names, None, names, "the columns' numbers")
    if table.key == 0 and len(rows) == 1 and table.header.padding[0, -1] and _is_asset(rows[0][0]):
        rows = [["", *rows[0][:-1]]]  # R's write.table gives the column of dates no cell in the header
    remarks = [" ".join(cells) for cells in zip(*rows, strict=True)]

    def beside_date(row: list[str]) -> list[str]:
        return [cell for column, cell in enumerate(row) if cell and column != table.key]

    def variety(row: list[str]) -> tuple[bool, int, int]:
        corner = word(row[table.key or 0])
        preference = -TICKER_WORDS.index(corner) if corner in TICKER_WORDS else -len(TICKER_WORDS)
        asked = table.body.is_turned and asset_column is not None and corner == word(asset_column)
        return asked, len(set(beside_date(row))), 1 if corner in DATE_WORDS else preference

    def place(row: list[str]) -> str:
        line = table.header.lines[rows.index(row)]
        return f"column {row[0] or line}" if table.body.is_turned else f"line {line}"

    fields = next((row for row in reversed(rows) if _are_fields(beside_date(row))), None)
    if fields is None:
        names = max(reversed(rows), key=variety)  # units and groups repeat, names do not
        split = [_split_label(name) for name in names]
        pairs = {pair for pair, name in zip(split, names, strict=True) if _is_asset(name)}
        # Funds are called "Absolute Return" too. It is a field only if assets come with more than one.
        if len({asset for asset, _ in pairs}) > len(pairs) * 2 / 3 or not _are_fields([field for _, field in pairs]):
            return Header(names, names, None, remarks, place(names))
        return Header(names, [asset for asset, _ in split], [field for _, field in split], remarks, place(names))

    others = [row for row in rows if row is not fields]
    tickers = next((row for row in others if word(row[0]) in TICKER_WORDS), None)
    several = max(Counter(map(letters, beside_date(fields))).values()) > 1
    if (
        tickers is None
        and others
        and (several or len(beside_date(fields)) < len(beside_date(max(others, key=variety))))
    ):
        tickers = max(others, key=variety)
    if tickers is None:
        return Header(fields, [""] * width, fields, remarks, "")
    source = place(tickers)
    tickers, fields = _spread(tickers, table.key), _spread(fields, table.key)
    labels = [f"{ticker} {field}".strip() for ticker, field in zip(tickers, fields, strict=True)]
    return Header(labels, tickers, fields, remarks, source)


def _is_asset(name: str) -> bool:
    return bool(name) and word(name) not in DATE_WORDS


def _are_fields(cells: list[str]) -> bool:
    """OPEN, LOW and NAV are tickers too, so fields must be in the majority, or be several with a close among them."""
    words = [field_word(cell) for cell in cells if word(cell) not in TICKER_WORDS]
    known = [each for each in words if each in FIELDS]
    if len(known) > len(words) / 2:
        return any(each in VALUE_FIELDS for each in known)
    could_be_ticker = re.compile("[a-z]{1,4}").fullmatch
    return len(set(known)) >= 3 and any(each in ADJUSTED + CLOSES and not could_be_ticker(each) for each in known)


def _split_label(label: str) -> tuple[str, str]:
    """Asset and field of a two-row header flattened to one: AAPL.Close, Adj Close_AAPL, ('Close', 'AAPL')."""
    plain = re.sub(r"^\('(.*)', '(.*)'\)$", r"\1_\2", label)
    cuts = [(plain[: mark.start()], plain[mark.end() :]) for mark in re.finditer(r"[._ :|-]", plain)]
    found = [pair for left, right in cuts for pair in ((left, right), (right, left)) if word(pair[1]) in FIELDS]
    asset, field = max(found, key=lambda pair: (len(word(pair[1])), len(pair[0])), default=(label, ""))
    return asset.strip("_ :|-"), field


def _spread(row: list[str], date_column: int | None) -> list[str]:
    """A merged cell is stored in its first column only."""
    cells = [""]
    for column, cell in enumerate(row):
        cells.append("" if column == date_column else cell or cells[-1])
    return cells[1:]
