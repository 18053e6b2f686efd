"""What a user can tell the reader. The command line builds its help from this, so it imports nothing heavy."""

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

    def __post_init__(self) -> None:
        for name in ("kind", "units", "date_order", "decimal"):
            if getattr(self, name) is not None:
                check_choice(name, getattr(self, name))


def check_choice(name: str, value: object) -> None:
    if value not in CHOICES[name]:
        raise InputError(f"{name} cannot be {value!r}. Choose from {', '.join(CHOICES[name])}.")
