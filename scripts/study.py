"""What robustness and sparsity did out of sample: python scripts/study.py PRICES. The table of docs/backtests.md."""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

import jaxrsmv

# Zeros on both axes make plain mean-variance one corner of the grid.
MODEL = {"kappa": 5.0, "epsilon": [0.0, 0.01, 0.1, 1.0], "phi": [0.0, 1e-5, 1e-4], "bounds": (0, 1)}
SPREAD = 1e-3
COLUMNS = {
    "annual_return": ("return", ".1%"),
    "annual_volatility": ("volatility", ".1%"),
    "worst_drawdown": ("drawdown", ".0%"),
    "turnover": ("turnover", ".0%"),
    "assets_held": ("assets", ".0f"),
    "sharpe_ratio": ("Sharpe", ".2f"),
    "early": ("first half", ".2f"),
    "late": ("second half", ".2f"),
}


def lines(run: jaxrsmv.BacktestResult, periods: float) -> Iterator[str]:
    returns = pd.concat([run.returns, run.equal_weights], axis=1)
    middle, table = len(returns) // 2, run.summary()
    for name, half in {"early": returns.iloc[:middle], "late": returns.iloc[middle:]}.items():
        table[name] = (half.mean() / half.std()).to_numpy() * periods**0.5
    yield "| " + " | ".join(["epsilon", "phi", *(heading for heading, _ in COLUMNS.values())]) + " |"
    yield "|---" * (2 + len(COLUMNS)) + "|"
    for setting, row in table.iterrows():
        labels = (label if isinstance(label, str) else f"{label:g}" for label in setting)
        yield "| " + " | ".join([*labels, *(format(row[name], form) for name, (_, form) in COLUMNS.items())]) + " |"
    settings = table.iloc[:-1]
    chosen = settings["early"].idxmax()
    yield ""
    yield (
        f"Returns run from {returns.index[0]:%Y-%m-%d} to {returns.index[-1]:%Y-%m-%d}. The first half would have "
        f"chosen epsilon {chosen[0]:g} and phi {chosen[1]:g}.\nIn the second half that had a Sharpe ratio of "
        f"{settings['late'][chosen]:.2f}, against {settings['late'].iloc[0]:.2f} for plain mean-variance and "
        f"{table['late'].iloc[-1]:.2f} for equal weights.\nThe standard error of each is about "
        f"{(periods / (len(returns) - middle)) ** 0.5:.1f}."
    )


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("prices", type=Path, help="a dated file of prices or returns")
    parser.add_argument("--window", type=int, default=750)
    parser.add_argument("--every", type=int, default=21)
    parser.add_argument("--out", type=Path, help="also save the backtest, as .csv, .json or .npz")
    args = parser.parse_args(argv)
    data = jaxrsmv.read_returns(args.prices, missing="keep")
    if not data.periods_per_year:
        parser.error("The file's dates do not tell how long a period is.")
    run = jaxrsmv.backtest(data, args.window, args.every, spread=SPREAD, **MODEL)
    print(*lines(run, data.periods_per_year), sep="\n")
    if args.out:
        run.save(args.out)


if __name__ == "__main__":
    main()
