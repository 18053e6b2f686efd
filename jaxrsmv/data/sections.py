"""Statements that hold many tables in one grid, with each line saying which table it is in and whether it heads it."""

import numpy as np

from jaxrsmv.data.grid import Grid
from jaxrsmv.data.vocabulary import pattern

HEADER, DATA = pattern("section_header"), pattern("section_data")


def sections(grid: Grid, sheet: str) -> list[tuple[str, Grid]]:
    """Each section's title, with its headings and data but not its totals. Any other grid is one section."""
    if grid.width < 4:
        return [(sheet, grid)]
    kinds = grid.columns([1])
    is_header, is_data = kinds.matches(HEADER)[:, 0], kinds.matches(DATA)[:, 0]
    if not is_header[0] or not is_data.any():
        return [(sheet, grid)]
    titles = np.array(grid.column(0))
    parts = (
        (title, grid.rows((titles == title) & (is_header | is_data)).columns(slice(2, None)).trimmed())
        for title in dict.fromkeys(titles[is_data].tolist())
    )
    return list(parts)
