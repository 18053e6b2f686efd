"""What a user can tell the reader. The command line builds its help from this, so it imports nothing heavy."""

import re
from dataclasses import dataclass

from jaxrsmv.errors import InputError

CHOICES = {
    "kind": ("prices", "returns", "log-returns", "gross-returns"),
    "units": ("fraction", "percent"),
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": ("point", "comma"),
    "missing": ("drop-assets", "drop-dates", "keep"),
}
CALENDARS = ("W", "M", "Q", "Y")  # as pandas calls them. A week begins on Monday
NO_COLUMN = "none"  # as the date or asset column: the table has none, whatever it looks like
# The settings that each table beside the history has for itself, as --holdings-column or --rate-date-order.
OWN_SETTINGS = ("column", "asset_column", "date_column", "side_column", "date_order", "table")
DEFAULT_MAX_GAP = 5  # a week of trading days: longer than any exchange's holidays


@dataclass(frozen=True)
class Dialect:
    """How a file is written. None leaves it to the reader, which stops where the file does not tell."""

    table: int | str | None = None
    column: str | None = None
    kind: str | None = None
    units: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    date_column: str | None = None
    asset_column: str | None = None
    side_column: str | None = None
    flag: str | None = None  # that gave the file, if it is not the history. Its own flags for reading begin with this

    def __post_init__(self) -> None:
        for name in ("kind", "units", "date_order", "decimal"):
            if getattr(self, name) is not None:
                check_choice(name, getattr(self, name))

    def respelled(self, message: str) -> str:
        """Readers name the history's flags, such as --column. This puts the file's own in their place."""
        if self.flag is None:
            return message
        settings = "|".join(OWN_SETTINGS).replace("_", "-")
        return re.sub(rf"--({settings})\b", rf"--{self.flag}-\1", message)


def check_choice(name: str, value: object) -> None:
    if value not in CHOICES[name]:
        raise InputError(f"{name} cannot be {value!r}. Choose from {', '.join(CHOICES[name])}.")
