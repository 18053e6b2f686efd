"""`read_mandate`."""

import os
from collections.abc import Iterable
from typing import Any

import pandas as pd

from jaxrsmv.mandates.keywords import read_keywords
from jaxrsmv.mandates.tables import SideTables
from jaxrsmv.mandates.toml_file import read_statement


def read_mandate(
    path: str | os.PathLike[str], assets: Iterable[str] | None = None, *, notes: list[str] | None = None
) -> dict[str, Any]:
    """The keywords that a TOML file states, for `solve(mean, cov, **keywords)`, `sweep` or `backtest`.

    Args:
        path: the mandate. The paths in it start at its folder.
        assets: the market's names, such as `mean.index`. With them, tables are matched to the market as on the command
            line, and may list further assets. Without them, every name is taken as it is written.
        notes: a list that gets a sentence on how each table was read.

    Raises:
        InputError: naming the file, the key and the remedy. No key is passed over.

    >>> import jaxrsmv, pathlib, tempfile
    >>> folder = pathlib.Path(tempfile.mkdtemp())
    >>> _ = (folder / "fund.toml").write_text('max_assets = 20\\nbounds = [0, "10%"]')
    >>> jaxrsmv.read_mandate(folder / "fund.toml")
    {'max_assets': 20, 'bounds': (0.0, 0.1)}
    """
    known = None if assets is None else pd.Index([str(asset) for asset in assets])
    return read_keywords(read_statement(path), SideTables(known, [] if notes is None else notes))
