"""What the library raises and warns."""

from collections.abc import Iterable

from jaxrsmv.status import Status

NAMES_SHOWN = 8


class InputError(ValueError):
    """The input cannot be solved as given. The message names the cause and the remedy."""

    _status = Status.INVALID_INPUT  # of the cells that it refuses, where a sweep has others to go on with


class ConvergenceWarning(UserWarning):
    """A solve ended without an answer to rely on. Its `status` says why."""


class LeverageWarning(UserWarning):
    """The portfolio is right for the model, but its long and short positions are many times the wealth."""


def refusal(status: Status, message: str) -> InputError:
    error = InputError(message)
    error._status = status
    return error


def name_some(names: Iterable[object]) -> str:
    """List the culprits for a message, without flooding it when there are hundreds."""
    listed = [str(name) for name in names]
    rest = len(listed) - NAMES_SHOWN
    return ", ".join(listed[:NAMES_SHOWN]) + (f" and {rest} more" if rest > 0 else "")
