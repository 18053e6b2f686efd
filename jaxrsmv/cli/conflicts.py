"""Flags that contradict each other or could have no effect. They are refused before any file is read."""

import math
from argparse import Namespace
from collections.abc import Iterable
from typing import Any

from jaxrsmv.cli.term_flags import TERM_FLAGS
from jaxrsmv.data.settings import CALENDARS, Dialect
from jaxrsmv.errors import InputError
from jaxrsmv.mandates.statement import EQUAL_WEIGHTS, Source, Statement, Written
from jaxrsmv.methods import PAPER_METHODS, beyond_paper
from jaxrsmv.nested_axes import axes_in
from jaxrsmv.sizes import MAX_GRID_CELLS, MAX_PANELS
from jaxrsmv.terms.keywords import MaxAssets

HISTORY_FLAGS = (
    "start", "end", "assets", "exclude", "missing", "max_gap", "table", "column", "kind", "units", "date_order",
    "date_column", "asset_column",
)  # fmt: skip
TEXT_FLAGS = ("decimal", "encoding")
AXIS_KEYWORDS = ("kappa", "epsilon", "phi", "max_assets")
OTHER_AXIS_FLAGS = ("window", "lag", "fee", "spread", "short_fee", "factors", "rate", "t")
FILE_FLAGS = (
    "mean", "cov", "costs", "bounds", "holdings", "omega", "groups", "trade_cost", "benchmark", "prices", "shares",
    "lot", "wealth", "every", "rate", "universe", *(each.dest for each in TERM_FLAGS if each.takes_file),
)  # fmt: skip
GROUP_FLAGS = [each.dest for each in TERM_FLAGS if each.flag.grouped_by]
BY_ASSET = ("column", "asset_column", "table")
POSITIONS = (*BY_ASSET, "side_column")
BY_DATE = (*BY_ASSET, "date_column", "date_order")
# The flags for reading that each table has for itself: --holdings-column, --holdings-table and so on.
TABLE_SETTINGS = dict.fromkeys(FILE_FLAGS, BY_ASSET) | {
    "cov": ("asset_column", "table"),
    "holdings": POSITIONS,
    "shares": POSITIONS,
    "prices": POSITIONS,
    "benchmark": (*BY_DATE, "side_column"),
    "rate": BY_DATE,
    "universe": BY_DATE,
    "every": ("column", "date_order", "table"),
}
NEEDS_LIST = (
    "A sweep needs a list or a range, such as --epsilon 1,2,4 or --phi 1e-4:1e-3:8:log; or a table of accounts."
)
NEEDS_ACCOUNTS = "in a sweep is for a table of accounts. Give --holdings one with a column called account."
# What a rate may be earned over, with how many of each make a year.
RATE_SPANS = {"period": None, "day": 252, "week": 52, "month": 12, "quarter": 4, "year": 1}
RATE_UNITS = tuple(
    unit + span for span in ("", *(f"-a-{each}" for each in RATE_SPANS)) for unit in ("fraction", "percent")
)


def given(args: Namespace, names: Iterable[str]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(args, name)) is not None}


def spelled(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _texts(value: object) -> list[str]:
    if isinstance(value, list | tuple):
        return [text for each in value for text in _texts(each)]
    return [value] if isinstance(value, str) else []


def table_paths(args: Namespace) -> dict[str, list[str]]:
    """By flag, the files beside the history. Some of these flags take numbers or a word as well."""
    words = {"benchmark": [EQUAL_WEIGHTS], "every": list(CALENDARS)}
    values = given(args, FILE_FLAGS).items()
    return {flag: _texts(value) for flag, value in values if _texts(value) and value not in words.get(flag, [])}


def input_paths(args: Namespace) -> list[str]:
    return [*args.files, *_texts([*table_paths(args).values(), args.mandate, args.index]), *args.statement.paths()]


def dialect_of(args: Namespace, flag: str) -> Dialect:
    """How to read the file that this flag gives."""
    own = {setting: getattr(args, f"{flag}_{setting}") for setting in TABLE_SETTINGS[flag]}
    return Dialect(decimal=args.decimal, encoding=args.encoding, flag=flag.replace("_", "-"), **own)


def source_of(args: Namespace, flag: str, path: str | None = None) -> Source:
    """`path` is for a flag whose value is more than the path."""
    return Source(getattr(args, flag) if path is None else path, dialect_of(args, flag))


def _axes(args: Namespace) -> list[Written]:
    """The lists, in the order of a sweep's axes."""
    keywords = dict(args.statement.keywords)
    if args.confidence is not None:
        keywords["epsilon"] = Written(args.confidence, "--confidence")
    found = [keywords[name] for name in AXIS_KEYWORDS if name in keywords]
    for term, origin in sorted(args.statement.terms, key=lambda written: written.value.place):
        found += [Written(value, origin) for _, _, value in term.arguments()]
    written = [*keywords.values(), *args.statement.terms]
    written += [Written(value, spelled(flag)) for flag, value in given(args, OTHER_AXIS_FLAGS).items()]
    others = [Written(axis.levels, origin) for value, origin in written for axis, _ in axes_in(value)]
    return [each for each in found if isinstance(each.value, list)] + others


def grid_shape(args: Namespace) -> list[int]:
    return [len(levels) for levels, _ in _axes(args)]


def _refuse_beyond_method(method: str, statement: Statement) -> None:
    if method not in PAPER_METHODS:
        return
    refused = [origin for term, origin in statement.terms if beyond_paper([term])]
    for keyword, (value, origin) in statement.keywords.items():
        terms = [MaxAssets(value)] if keyword == "max_assets" else []
        if beyond_paper(terms, omega=keyword == "omega", goal=value if keyword == "goal" else "utility"):
            refused.append(f"{origin} {value}" if origin == "--goal" else origin)
    if refused:
        raise InputError(f"--method {method} cannot take {refused[0]}. Use --method auto or exact.")


def refuse_conflicts(args: Namespace) -> None:
    statement: Statement = args.statement

    def refuse(names: Iterable[str], when: object, reason: str) -> None:
        if when and (found := given(args, names)):
            raise InputError(f"{spelled(next(iter(found)))} {reason}")

    def refuse_keywords(names: Iterable[str], when: object, reason: str) -> None:
        """Whether a flag or the mandate file gives them."""
        if when and (found := [statement.keywords[name] for name in names if name in statement.keywords]):
            raise InputError(f"{found[0].origin} {reason}")

    has_history = bool(args.files) or args.demo
    if (args.cov is not None and args.mean is None) or (args.mean is not None and args.cov is None and not has_history):
        raise InputError(
            "--mean and --cov go together: give a file for each, or --mean beside a file of prices. "
            "To choose an estimator, use --covariance."
        )
    if bool(args.files) + args.demo + (args.cov is not None) != 1:
        moments = "" if args.command == "backtest" else "or --mean with --cov, "
        raise InputError(f"Give one market: files of prices or returns, {moments}or --demo.")
    refuse(
        ["missing"],
        args.missing == "keep" and args.command != "backtest",
        "keep is for `jaxrsmv backtest`: one covariance needs every return. Use drop-assets or drop-dates.",
    )
    idle = args.holdings is None and args.orders is None and args.shares is None
    refuse(
        ["wealth"], idle, "is for --orders, or turns the money in --holdings into weights. Add one, or leave it out."
    )
    may_have_accounts = args.command == "sweep" and "holdings" in statement.keywords
    if args.command == "sweep":
        refuse(["orders", "account_column"], not may_have_accounts, NEEDS_ACCOUNTS)
        refuse(
            ["orders"], grid_shape(args), "needs one portfolio for each account. Give one value in place of each list."
        )
    else:
        refuse(["orders"], args.wealth is None, "needs the sum to invest, with what is held now. Add --wealth.")
        refuse_keywords(
            ["holdings"], args.orders, "does not tell how many shares to trade. With --orders, give --shares."
        )
        refuse_keywords(["holdings"], args.shares, "and --shares both say what is held. Give one of them.")
        refuse(["shares"], args.wealth is None, "needs the account's worth, with its cash. Add --wealth.")
    if args.command == "solve" and args.shares is not None:  # they are the holdings, which the prices value
        unused = ["lot"]
    elif may_have_accounts:
        unused = ["shares", "lot"]
    else:
        unused = ["prices", "shares", "lot"]
    refuse(unused, args.orders is None, "is for --orders. Add that, or leave it out.")
    refuse_keywords(["benchmark"], args.index, "has weights, and --index stands in for those. Give one of them.")
    is_sharpe = statement.value("goal") == "sharpe"
    refuse_keywords(["kappa", "epsilon", "omega"], is_sharpe, "plays no part in --goal sharpe. Leave it out.")
    refuse(["confidence"], is_sharpe, "plays no part in --goal sharpe. Leave it out.")
    refuse(["rate_units"], args.rate is None, "converts --rate. Add that, or leave it out.")
    by_group = " or ".join(map(spelled, GROUP_FLAGS))
    refuse(["groups"], not given(args, GROUP_FLAGS), f"limits nothing by itself. Add {by_group}.")
    refuse(GROUP_FLAGS, args.groups is None, "needs each asset's group. Add --groups FILE.")
    refuse(HISTORY_FLAGS, not args.files, "is for files of prices or returns. Leave it out, or give such a file.")
    for flag, settings in TABLE_SETTINGS.items():
        refuse(
            [f"{flag}_{setting}" for setting in settings],
            flag not in table_paths(args),
            f"is for a file given to {spelled(flag)}. Give one, or leave it out.",
        )
    refuse(TEXT_FLAGS, not (args.files or table_paths(args)), "is for files, and no flag gives one. Leave it out.")
    refuse(["covariance"], args.cov, "estimates from a history, but --cov is the covariance. Leave it out.")
    refuse(["factors"], args.covariance != "factor", "needs --covariance factor. Add that, or leave it out.")
    is_unused = not args.mean or (args.confidence is None and args.report is None)
    refuse(["observations"], is_unused, "is only for --confidence or --report, with --mean.")
    is_twofold = isinstance(args.confidence, list) and axes_in(args.window)
    refuse(["confidence"], is_twofold, "sets epsilon by the window, so only one of the two can be a list.")
    refuse(["confidence"], args.cov and not args.observations, "needs the sample size. Add --observations.")
    refuse(["confidence"], args.epsilon is not None, "sets epsilon, and so does --epsilon. Give one of them.")
    refuse(["costs"], args.phi is not None, "sets phi, and so does --phi. Give one of them.")
    refuse(["time_limit"], args.method != "exact", "is for --method exact. Add that, or leave it out.")
    searches = args.method not in PAPER_METHODS  # exact starts from the portfolio that auto finds
    refuse(["effort", "seed"], not searches, f"has no effect on --method {args.method}. Leave one of them out.")
    _refuse_beyond_method(args.method, statement)
    levels = args.confidence if isinstance(args.confidence, list) else [args.confidence or 0]
    refuse(["confidence"], max(levels) >= 1, "is a probability below 1: write 95% as 0.95.")

    if args.command == "solve" and (lists := _axes(args)):
        raise InputError(f"{lists[0].origin} has a list, which is for `jaxrsmv sweep`. Give one number.")
    if args.command != "solve":
        shape = grid_shape(args)
        if not shape and args.command == "sweep" and not may_have_accounts:
            raise InputError(NEEDS_LIST)
        if math.prod(shape) > MAX_GRID_CELLS:
            raise InputError(
                f"The grid has {math.prod(shape):,} cells, past the limit of {MAX_GRID_CELLS:,}. "
                "Take fewer values, or split it over several runs."
            )
    if args.command == "sweep":
        panels = math.prod([length for length in shape if length > 1][:-2])
        refuse(["plot"], panels > MAX_PANELS, f"has room for {MAX_PANELS} panels, not {panels}. List fewer values.")
