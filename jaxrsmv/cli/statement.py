"""The mandate that the flags state, together with that of a `--mandate` file."""

from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from jaxrsmv.cli.conflicts import given, source_of, spelled
from jaxrsmv.cli.term_flags import TERM_FLAGS, TermFlag
from jaxrsmv.mandates.statement import EQUAL_WEIGHTS, Statement, Written
from jaxrsmv.mandates.toml_file import read_statement

# The keyword that each flag gives.
KEYWORDS = {"costs": "phi"} | {
    name: name
    for name in (
        "goal", "kappa", "epsilon", "phi", "max_assets", "bounds", "budget", "trade_cost", "holdings", "benchmark",
        "omega",
    )
}  # fmt: skip
# These give theirs only once the market is known.
LATER_KEYWORDS = {"confidence": "epsilon", "rate": "rate", "shares": "holdings"}


def _keywords(args: Namespace) -> Iterator[tuple[str, Written]]:
    for flag, value in given(args, KEYWORDS).items():
        is_word = flag == "goal" or (flag, value) == ("benchmark", EQUAL_WEIGHTS)
        if isinstance(value, str) and not is_word:
            value = replace(source_of(args, flag), wealth=args.wealth if flag == "holdings" else None)
        yield KEYWORDS[flag], Written(value, spelled(flag))


def _term(args: Namespace, each: TermFlag, value: Any) -> Written:
    flag = each.flag
    arguments = dict(flag.fixed)
    if isinstance(value, str) and each.takes_table:
        table = replace(source_of(args, each.dest, value), arguments=flag.arguments)
        arguments |= dict.fromkeys(flag.arguments, table)
    else:
        for name, field in zip(flag.arguments, value if isinstance(value, tuple) else [value], strict=False):
            if field is not None:
                arguments[name] = source_of(args, each.dest, field) if isinstance(field, str) else field
    if flag.grouped_by:
        arguments[flag.grouped_by] = args.groups and source_of(args, "groups")
    return Written(each.kind(**arguments), spelled(each.dest))


def _terms(args: Namespace) -> Iterator[Written]:
    for each in TERM_FLAGS:
        if (value := getattr(args, each.dest)) is not None:
            yield from (_term(args, each, one) for one in (value if each.flag.repeatable else [value]))


def statement_of(args: Namespace) -> Statement:
    """A flag replaces the file's keyword. The limits and costs of both apply."""
    in_file = Statement() if args.mandate is None else read_statement(args.mandate)
    keywords, notes = dict(in_file.keywords), []
    for flag, keyword in (KEYWORDS | LATER_KEYWORDS).items():
        if getattr(args, flag) is not None and keyword in keywords:
            notes.append(f"{spelled(flag)} replaces {keywords.pop(keyword).origin}.")
    terms = list(_terms(args))
    for term, flag in terms:
        if alike := [origin for other, origin in in_file.terms if type(other) is type(term)]:
            notes.append(f"{flag} applies together with {' and '.join(alike)}, and does not replace it.")
    return Statement(keywords | dict(_keywords(args)), in_file.terms + terms, notes)
