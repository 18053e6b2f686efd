"""The flags and their help. Neither pandas nor JAX is imported, so that --help answers at once."""

import argparse
from collections.abc import Sequence
from functools import partial
from typing import Any, NoReturn

from jaxrsmv.cli import values
from jaxrsmv.cli.conflicts import RATE_SPANS, RATE_UNITS, TABLE_SETTINGS, refuse_conflicts
from jaxrsmv.cli.statement import statement_of
from jaxrsmv.cli.term_flags import TERM_FLAGS
from jaxrsmv.data.settings import CHOICES, DEFAULT_MAX_GAP
from jaxrsmv.errors import InputError
from jaxrsmv.methods import GOALS, METHODS
from jaxrsmv.options import Options
from jaxrsmv.terms.term import ROLES

MODEL = """Find the weights x, summing to 1, that minimise

  kappa x'Cx + sqrt(epsilon x'Cx) - mean'x + phi (number of assets held)

where C is the covariance. kappa, epsilon and phi are per period of the data."""
GRIDS = """
Each number of the model takes
  one value            2
  a list               1,2,4
  equal steps          1:4:16            (first:last:count)
  geometric steps      1e-4:1e-3:16:log
Where commas part a flag's own numbers, slashes part a list: --bounds 0,5%/10%."""
BACKTEST = """Rebalance from the returns before each date, and report what the portfolio went on to earn.
--fee and --spread are what is paid. --phi and --trade-cost are what the optimiser is told."""
COMMANDS = {
    "solve": ("one portfolio", MODEL),
    "sweep": ("a grid of them", f"{MODEL}\n{GRIDS}"),
    "backtest": ("what they would have earned", f"{BACKTEST}\n\n{MODEL}\n{GRIDS}"),
}
# The flags that only some commands have. To the others they are None, like any flag that was not given.
NOT_EVERYWHERE = (
    "mean", "cov", "observations", "holdings", "wealth", "checkpoint", "warm_start", "window", "every", "fee",
    "spread", "from_holdings", "thorough", "orders", "prices", "shares", "lot", "lag",
    "short_fee", "universe", "pay_costs", "index", "choose", "report", "account_column",
)  # fmt: skip
TABLES_ABSENT = {
    "solve": ("every", "universe", "rate", "wealth"),
    "sweep": ("every", "universe", "rate", "shares"),
    "backtest": ("mean", "cov", "holdings", "prices", "shares", "lot", "wealth"),
}
TABLES = """Likewise --holdings-asset-column picks the names and --holdings-table a sheet, and so for each table.
Lists of positions have --holdings-side-column, and tables by date --rate-date-column and --rate-date-order."""
COLUMNS = {"bounds": "LOW,HIGH", "universe": "FIRST,LAST"} | {each.dest: each.columns for each in TERM_FLAGS}
LIST_FLAGS = {"--kappa", "--epsilon", "--confidence", "--phi", "--max-assets", "--bounds", "--budget", "--rate"}
LIST_FLAGS |= {f"--{each.flag.name}" for each in TERM_FLAGS if each.takes_several}
TERMS = {
    "constraints": "Numbers may be percent, as 5%. Leave LOW or HIGH empty for no limit. Groups come from --groups.",
    "costs": "They are per period, and add to --phi and --trade-cost.",
}
EXAMPLES = """examples:
  jaxrsmv solve --demo
  jaxrsmv solve prices.csv --start 2019 --long-only --max-assets 10 --out portfolio.csv
  jaxrsmv solve prices.csv --goal sharpe --phi 0 --long-only --max-assets 10 --wealth 50000 --orders orders.csv
  jaxrsmv solve prices.csv --mandate fund.toml --holdings portfolio.csv --report report.html
  jaxrsmv sweep prices.csv --mandate fund.toml --holdings accounts.csv --orders orders.csv
  jaxrsmv sweep prices.csv --epsilon 1:4:4 --phi 1e-4:1e-3:4:log
  jaxrsmv backtest prices.csv --window 750 --every 21 --long-only --spread 0.1%

exit status: 0 solved, 1 not solved, 2 bad input"""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # No abbreviations: --cov must not come to mean --covariance, and a new flag must not break old scripts.
        style = argparse.RawDescriptionHelpFormatter
        super().__init__(allow_abbrev=False, formatter_class=style, epilog=EXAMPLES, **settings)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}\nSee `{self.prog} --help`.")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> NoReturn:
        from importlib.metadata import version

        print("jaxrsmv", version("jaxrsmv"))
        parser.exit()


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """Flags that were not given are None, so that one which cannot take effect can be refused."""
    parser = _Parser(prog="jaxrsmv", description=f"Robust, sparse mean-variance portfolios.\n\n{MODEL}")
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (summary, text) in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=text, usage="%(prog)s FILE... [options]")
        command.set_defaults(**dict.fromkeys(NOT_EVERYWHERE))
        _add_sources(command, moments=name != "backtest", grid=name != "solve")
        if name == "backtest":
            _add_backtest(command)
        _add_model(command, grid=name != "solve", holdings=name != "backtest")
        _add_mandate(command, grid=name != "solve")
        _add_terms(command, grid=name != "solve")
        _add_search(command, grid=name != "solve")
        _add_reading(command)
        _add_output(command, report=name == "solve")
        if name != "backtest":
            _add_orders(command, shares=name == "solve")
        _add_tables(command, name)
    tokens = values.attach_numbers(argv, LIST_FLAGS)
    if tokens and tokens[0] in commands.choices:  # intermixed, so that files may come before, between or after flags
        args = commands.choices[tokens[0]].parse_intermixed_args(tokens[1:], argparse.Namespace(command=tokens[0]))
    else:
        args = parser.parse_args(tokens)
    args.statement = statement_of(args)
    refuse_conflicts(args)
    return args


def _add_sources(command: argparse.ArgumentParser, moments: bool, grid: bool) -> None:
    add = command.add_argument_group("market").add_argument
    add("files", nargs="*", metavar="FILE", help="prices or returns: CSV, Excel or Parquet, compressed or not")
    add("--demo", action="store_true", help="a synthetic market of 1,000 stocks, in place of files")
    if moments:
        add(
            "--mean", metavar="FILE", help="your own mean returns by asset, per period: beside a history, or with --cov"
        )
        add("--cov", metavar="FILE", help="their covariance matrix")
        add(
            "--observations",
            type=values.count,
            metavar="N",
            help="the sample size behind --mean, for --confidence and --report",
        )
    add("--periods-per-year", type=values.positive, metavar="N", help="for annual figures (default: from the dates)")
    add(
        "--covariance",
        choices=("sample", "ledoit-wolf", "factor"),
        help="estimator (default: sample, or ledoit-wolf if observations do not outnumber assets)",
    )
    add(
        "--factors",
        type=values.levels(values.count, grid),
        metavar="K",
        help="principal components of --covariance factor (default: 10)",
    )


def _add_backtest(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("rebalancing").add_argument
    add(
        "--window",
        type=values.levels(values.count),
        metavar="N",
        help="estimate from the N returns before each rebalance",
    )
    add(
        "--every",
        type=values.schedule,
        metavar="N",
        help="every N periods; W, M, Q or Y; DATE,DATE,...; or a file of dates",
    )
    add(
        "--lag",
        type=values.levels(values.count_or_zero),
        metavar="N",
        help="the window ends N periods before the rebalance",
    )
    add("--universe", metavar="FILE", help="who may be held: dates by names, or rows of name, first date, last date")
    add(
        "--fee",
        type=values.levels(values.share),
        metavar="X",
        help="paid for each asset traded, as a share of the wealth",
    )
    add(
        "--spread",
        type=values.levels(values.share),
        metavar="X",
        help="paid on the amount traded, such as 0.001 or 0.1%%",
    )
    add("--short-fee", type=values.levels(values.share), metavar="X", help="paid each period on the value sold short")
    add("--from-holdings", action="store_true", default=None, help="tell the optimiser what is held already")
    add("--pay-costs", action="store_true", default=None, help="also pay the costs that the optimiser is told")
    add("--index", metavar="NAME", help="track this column of the history, or the one in this file, as the benchmark")
    add(
        "--choose", type=values.count, metavar="N", help="also follow the setting that did best over the last N periods"
    )


def _add_model(command: argparse.ArgumentParser, grid: bool, holdings: bool) -> None:
    add = command.add_argument_group("model").add_argument
    real: Any = values.numbers if grid else values.number
    whole: Any = values.counts if grid else values.count
    add("--goal", choices=GOALS, help="sharpe: the best Sharpe ratio, with no kappa or epsilon (default: utility)")
    rate: Any = values.signed_share if holdings else values.signed_share_or_path
    add(
        "--rate",
        type=values.levels(rate, grid),
        metavar="X",
        help="riskless return per period" + ", or a file of them by date" * (not holdings),
    )
    add(
        "--rate-units",
        choices=RATE_UNITS,
        metavar="UNITS",
        help=f"fraction (default) or percent, per period; or as percent-a-year, with any of {', '.join(RATE_SPANS)}",
    )
    add("--kappa", type=real, metavar="X", help="risk aversion (default: 1)")
    add("--epsilon", type=real, metavar="X", help="uncertainty about the mean (default: 1)")
    add("--confidence", type=real, metavar="P", help="set epsilon from a confidence level, such as 0.95")
    add("--phi", type=real, metavar="X", help="fixed cost of each asset held, or traded (default: 0.001)")
    add("--costs", metavar="FILE", help="phi by asset")
    add("--max-assets", type=whole, metavar="K", help="hold at most K assets")
    add("--long-only", action="store_true", help="no short positions")
    add(
        "--bounds",
        type=partial(values.box, grid=grid),
        metavar="LOW,HIGH",
        help="limits on each weight, or a file of asset, low, high",
    )
    if holdings:
        either = "or a table of accounts" if grid else "or an earlier --out"
        add("--holdings", metavar="FILE", help=f"weights held now, {either}; phi then falls on trades")
        add(
            "--wealth",
            type=values.positive_or_path if grid else values.positive,
            metavar="X",
            help="all money, with cash: for --orders, or --holdings in money" + "; or a file of it by account" * grid,
        )
        if grid:
            add("--account-column", metavar="NAME", help="which column of --holdings names the accounts")
    add("--omega", metavar="FILE", help="covariance of the error in the mean: its diagonal by asset, or a matrix")


def _add_mandate(command: argparse.ArgumentParser, grid: bool) -> None:
    add = command.add_argument_group("mandate").add_argument
    add("--mandate", metavar="FILE", help="a TOML file of the model, limits and costs. Flags replace or add to it")
    add("--groups", metavar="FILE", help="each asset's sector or other group: asset, group")
    add(
        "--trade-cost",
        type=values.levels(values.share_or_path, grid),
        metavar="X",
        help="cost per unit traded, or a file of them by asset",
    )
    add("--benchmark", metavar="FILE", help="weights by asset or, in a backtest, by date; or `equal`")
    add(
        "--budget",
        type=values.levels(values.signed, grid),
        metavar="X",
        help="sum of the weights: 0 is market neutral (default: 1)",
    )


def _add_terms(command: argparse.ArgumentParser, grid: bool) -> None:
    for keyword, role in ROLES.items():
        add = command.add_argument_group(keyword, TERMS[keyword]).add_argument
        for each in TERM_FLAGS:
            if issubclass(each.kind, role):
                add(
                    f"--{each.flag.name}",
                    type=partial(each.parse, grid=grid),
                    action="append" if each.flag.repeatable else "store",
                    metavar=each.flag.metavar,
                    help=each.help.replace("%", "%%"),
                )


def _add_search(command: argparse.ArgumentParser, grid: bool) -> None:
    add = command.add_argument_group("method").add_argument
    add("--method", choices=METHODS, default="auto", help="auto searches, exact proves, the rest are the paper's")
    add(
        "--t",
        type=values.levels(values.positive, grid),
        metavar="X",
        help="width of the capped-l1 penalty (default: from the data)",
    )
    add("--effort", type=int, metavar="N", help=f"how long auto searches, from 0 (default: {Options.effort})")
    add("--seed", type=int, metavar="N", help=f"of auto's random restarts (default: {Options.seed})")
    add("--time-limit", type=values.positive, metavar="SECONDS", help=f"for exact (default: {Options.time_limit:g})")
    add(
        "--gap",
        type=values.share,
        metavar="X",
        help="exact stops this close to the best, such as 0.1%%; any other method adds the strong lower bound",
    )
    if grid:
        add("--checkpoint", metavar="FILE", help="record progress there, and resume from it")
        add("--warm-start", action="store_true", default=None, help="start from a neighbouring solution: faster")
        add("--thorough", action="store_true", default=None, help="search every cell, so none is worse than alone")


def _add_reading(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group(
        "reading files (the default is to tell from the file, or stop and ask)"
    ).add_argument
    add("--start", metavar="DATE", help="first year, month or day of returns, such as 2013-01")
    add("--end", metavar="DATE", help="last year, month or day")
    add("--assets", type=values.names, action="extend", metavar="A,B", help="use only these")
    add("--exclude", type=values.names, action="extend", metavar="A,B", help="leave these out")
    add(
        "--missing", choices=CHOICES["missing"], help="where a return is missing (default: drop-assets; backtest: keep)"
    )
    add("--max-gap", type=int, metavar="N", help=f"fill up to N missing prices in a row (default: {DEFAULT_MAX_GAP})")
    add("--table", metavar="N", help="which table or sheet: its number, or words of its title")
    add("--date-column", metavar="NAME", help="which column holds the dates: its heading or number, or none")
    add("--asset-column", metavar="NAME", help="which column names each row's asset: likewise")
    add("--column", metavar="NAME", help="which field holds the values (default: the adjusted close)")
    add("--kind", choices=CHOICES["kind"], help="what the values are")
    add("--units", choices=CHOICES["units"], help="of returns")
    add("--date-order", choices=CHOICES["date_order"], help="of day, month and year")
    add("--decimal", choices=CHOICES["decimal"], help="the decimal mark")
    add("--encoding", metavar="NAME", help="of text files, such as cp1250")


def _add_tables(command: argparse.ArgumentParser, name: str) -> None:
    """Only each table's flag for its column is listed. The text above them tells of the others."""
    add = command.add_argument_group("columns of the other tables, by heading or by number from 1", TABLES).add_argument
    absent = TABLES_ABSENT[name]
    for flag, settings in TABLE_SETTINGS.items():
        for setting in settings:
            if flag in absent:
                command.set_defaults(**{f"{flag}_{setting}": None})
                continue
            spelled = f"--{flag}-{setting}".replace("_", "-")
            listed = f"in --{flag.replace('_', '-')}" if setting == "column" else argparse.SUPPRESS
            add(spelled, metavar=COLUMNS.get(flag, "NAME"), choices=CHOICES.get(setting), help=listed)


def _add_output(command: argparse.ArgumentParser, report: bool) -> None:
    add = command.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print one JSON object in place of the table")
    add("--out", metavar="FILE", help="also save the result, as .csv, .json or .npz")
    if report:
        add("--report", metavar="FILE", help="explain the portfolio on one page, as .html")
    add("--plot", metavar="FILE", help="draw the weights, or a sweep's numbers of assets, as .png, .svg or .pdf")


def _add_orders(command: argparse.ArgumentParser, shares: bool) -> None:
    add = command.add_argument_group("orders in whole shares").add_argument
    add(
        "--orders",
        metavar="FILE",
        help=f"write the trades {'that invest --wealth' if shares else 'of each account'}, as .csv",
    )
    add("--prices", metavar="FILE", help="price by asset (default: the last of the history)")
    if shares:
        add(
            "--shares",
            metavar="FILE",
            help="shares held now, by asset, or an earlier --orders; phi then falls on trades",
        )
    add(
        "--lot", type=values.share_or_path, metavar="N", help="shares in a lot, or a file of them by asset (default: 1)"
    )
