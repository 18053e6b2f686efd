"""The syntax of numbers, lists and ranges on the command line."""

import math
import re
from argparse import ArgumentTypeError
from collections.abc import Callable, Container, Sequence
from typing import Any

from jaxrsmv.axis import Axis
from jaxrsmv.mandates.statement import as_typed
from jaxrsmv.sizes import MAX_GRID_CELLS

NUMBERS = re.compile(r"(?![./]*/)(?:[-+\d.,:/e]|inf|log)*(?:\d|inf)(?:[-+\d.,:/e]|inf|log)*", re.IGNORECASE)


def is_numeric(text: str) -> bool:
    """Whether it is made of numbers and what goes between them, and so is no path."""
    return NUMBERS.fullmatch(text.replace("%", "")) is not None


def attach_numbers(argv: Sequence[str], flags: Container[str]) -> list[str]:
    """Rewrite `--bounds -0.1 0.2` as `--bounds=-0.1,0.2`: argparse would take -1e-3 or -inf for a flag."""
    joined: list[str] = []
    for token in argv:
        flag, _, value = joined[-1].partition("=") if joined else ("", "", "")
        if flag in flags and is_numeric(token) and (not value or is_numeric(value)):
            joined[-1] = f"{flag}={value.removesuffix(',')},{token}" if value else f"{flag}={token}"
        else:
            joined.append(token)
    return joined


def signed(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        hint = " Use a decimal point; lists and ranges are for `jaxrsmv sweep`." if re.search("[,:/]", text) else ""
        raise ArgumentTypeError(f"{text!r} is not a number.{hint}") from None
    if not math.isfinite(value):
        raise ArgumentTypeError(f"{text} is out of range. Give a finite number.")
    return value


def number(text: str) -> float:
    if (value := signed(text)) < 0:
        raise ArgumentTypeError(f"{text} is out of range. Give a finite number, 0 or more.")
    return value


def share(text: str) -> float:
    """0.001, or 0.1%."""
    return as_typed(number(text[:-1]) / 100) if text.endswith("%") else number(text)


class Percent(float):
    """A share that was written with a percent sign, and must not be divided by 100 again."""


def signed_share(text: str) -> float:
    return Percent(as_typed(signed(text[:-1]) / 100)) if text.endswith("%") else signed(text)


def signed_share_or_path(text: str) -> float | str:
    return signed_share(text) if is_numeric(text) else text


def schedule(text: str) -> int | str:
    """A number of periods, or else a letter, dates or a path, which are told apart once the returns are read."""
    return count(text) if re.fullmatch(r"[-+]?[\d.]{1,6}", text) else text.upper() if len(text) == 1 else text


def count_or_zero(text: str) -> int:
    return _whole(number(text))


def share_or_path(text: str) -> float | str:
    return share(text) if is_numeric(text) else text


def positive_or_path(text: str) -> float | str:
    return positive(text) if is_numeric(text) else text


def positive(text: str) -> float:
    if (value := number(text)) == 0:
        raise ArgumentTypeError("0 is out of range. Give a number above 0.")
    return value


def count(text: str) -> int:
    return _whole(positive(text))


def numbers(text: str, one: Callable[[str], float] = number) -> float | list[float]:
    """One value, or a grid: comma-separated values and ranges FIRST:LAST:COUNT, with :log for geometric steps."""
    if not re.search("[,:/]", text):
        return one(text)
    return [value for part in re.split("[,/]", text.removesuffix(",")) for value in _range(part, one)]


def levels(one: Callable[[str], Any], grid: bool = True) -> Callable[[str], Any]:
    """Like `one`, but in a grid it also takes a list, and makes an axis of it."""

    def parse(text: str) -> Any:
        found = numbers(text, one) if is_numeric(text) else one(text)
        return (
            Axis([one(repr(level)) if type(level) is float else level for level in found])
            if isinstance(found, list)
            else found
        )

    return parse if grid else one


def counts(text: str) -> int | list[int]:
    """The same for whole numbers, where FIRST:LAST takes them all."""
    spelled_out = re.sub(
        r"(?<![^,])(\d+):(\d+)(?![^,])", lambda ends: f"{ends[0]}:{abs(int(ends[2]) - int(ends[1])) + 1}", text
    )
    values = numbers(spelled_out)
    return [count(repr(value)) for value in values] if isinstance(values, list) else count(text)


def sides(text: str, one: Callable[[str], Any]) -> tuple[Any, Any]:
    """LOW,HIGH, with None for a side that is empty or infinite."""
    fields = [field.strip().lower() for field in re.split("[,:]", text)]
    if len(fields) != 2:
        raise ArgumentTypeError(f"{text!r} is not LOW,HIGH. Write two numbers, or leave one out, as in 0,2 or ,2.")
    low, high = fields
    return None if low in ("", "-inf") else one(low), None if high in ("", "inf", "+inf") else one(high)


def box(text: str, grid: bool) -> tuple[Any, Any] | str:
    """Bounds, or else the path of a file."""
    if not is_numeric(text):
        return text
    low, high = sides(text, levels(signed_share, grid))
    return -math.inf if low is None else low, math.inf if high is None else high


def names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _range(text: str, one: Callable[[str], float]) -> list[float]:
    parts = text.split(":")
    if len(parts) == 1:
        return [one(text)]
    if len(parts) < 3 or parts[3:] not in ([], ["log"]):
        raise ArgumentTypeError(f"{text!r} is not a range. Write FIRST:LAST:COUNT, or FIRST:LAST:COUNT:log.")
    first, last, size = one(parts[0]), one(parts[1]), count(parts[2])
    if size > MAX_GRID_CELLS:
        raise ArgumentTypeError(f"{size:,} values are past the limit of {MAX_GRID_CELLS:,} cells. Take fewer.")
    if size == 1 and first != last:
        raise ArgumentTypeError(f"{text!r} cannot reach both ends with one value. Raise the count.")
    if parts[3:] and min(first, last) <= 0 <= max(first, last):
        raise ArgumentTypeError(
            f"{text!r} takes geometric steps, which never reach 0. List it apart: 0,1e-4:1e-2:5:log."
        )
    steps = (step / max(size - 1, 1) for step in range(size))
    values = (first * (last / first) ** step if parts[3:] else first + (last - first) * step for step in steps)
    rounding = 0 if parts[3:] else 1e-15 * abs(first)  # what is left where a range passes through 0
    kind = Percent if isinstance(first, Percent) else float
    return [kind(as_typed(value) if abs(value) > rounding else 0.0) for value in values]


def _whole(value: float) -> int:
    if not value.is_integer():
        raise ArgumentTypeError(f"{value:g} is not a whole number.")
    return int(value)
