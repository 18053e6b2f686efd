"""Reproduce the paper's experiments: Table 3 and Figures 1 to 5, with the sample mean and with a zero mean."""

import argparse
import itertools
import sys
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import jaxrsmv
from bench import markets
from jaxrsmv import plots, theory

METHODS = ("exact", "auto", "sn-pdca", "ac-sn-pdca", "l1mv")
# Objective and cardinality as Table 3 of Chen, Ahipaşaoğlu, Zhang and Yang (2024) prints them.
# Its 0.386 is read as 0.0386.
PRINTED_METHODS = ("CPLEX", "SN-pDCA", "Ac-SN-pDCA", "L1MV")
PRINTED = {
    "ff12": ((0.0385, 4), (0.0398, 5), (0.0398, 5), (0.0413, 6)),
    "ff17": ((0.0366, 2), (0.0379, 4), (0.0379, 4), (0.0400, 6)),
    "ff30": ((0.0374, 4), (0.0390, 5), (0.0386, 4), (0.0396, 5)),
    "ff48": ((0.0420, 4), (0.0451, 9), (0.0451, 9), (0.0509, 15)),
    "ff100": ((0.0458, 5), (0.0504, 8), (0.0504, 8), (0.0564, 14)),
    "spx326": ((0.0405, 5), (0.0404, 13), (0.0401, 12), (0.0646, 38)),
    "rut500": ((0.0919, 8), (0.0821, 23), (0.0797, 16), (0.0981, 35)),
    "rut800": ((0.1581, 2), (0.0848, 23), (0.0825, 19), (0.1021, 39)),
    "rut1074": ((7335.10, 1), (0.0998, 24), (0.0998, 24), (0.1268, 47)),
}
# Up to this size the paper has proven optima, and `exact` gets the 600 seconds that CPLEX had there.
PROVABLE_ASSETS = 48
# The paper does not state the costs of its Figure 5.
COSTS = (1e-5, 1e-4, 1e-3)
MEANS = {"sample": 1.0, "zero": 0.0}


def moments(name: str, folder: Path, mean: str) -> tuple[pd.Series, pd.DataFrame]:
    returns = markets.returns(name, folder)
    return MEANS[mean] * returns.mean(), returns.cov()


def table_3(folder: Path, names: list[str], time_limit: float) -> Iterator[dict[str, object]]:
    for name, mean, method in itertools.product(names, MEANS, METHODS):
        print(f"Table 3: {name}, {mean} mean, {method}", file=sys.stderr)
        market = moments(name, folder, mean)
        jaxrsmv.solve(*market, method=method, options=jaxrsmv.Options(time_limit=0.01))  # compiles
        options = jaxrsmv.Options(time_limit=600 if len(market[0]) <= PROVABLE_ASSETS else time_limit)
        started = time.perf_counter()
        result = jaxrsmv.solve(*market, method=method, options=options)
        figures = {field: getattr(result, field) for field in ("objective", "cardinality", "lower_bound", "status")}
        yield {"market": name, "mean": mean, "method": method, **figures, "seconds": time.perf_counter() - started}


def markdown(title: str, header: list[str], rows: list[list[str]]) -> str:
    return "\n".join([f"### {title}\n", *(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])])


def table_3_text(table: pd.DataFrame) -> str:
    marks = table.status.map({"converged": "", "optimal": " ✓"}).fillna(" " + table.status)
    table = table.assign(
        entry=table.objective.map("{:.4f}".format) + table.cardinality.map(" ({})".format) + marks,
        took=table.seconds.map("{:.3f}".format),
    )

    def rows(mean: str, field: str) -> list[list[str]]:
        return [[name, *part[field]] for name, part in table[table["mean"] == mean].groupby("market", sort=False)]

    printed = [[name, *(f"{value:.4f} ({held})" for value, held in PRINTED[name])] for name in table.market.unique()]
    parts = [markdown("As printed", ["market", *PRINTED_METHODS], printed)]
    parts += [markdown(f"With the {mean} mean", ["market", *METHODS], rows(mean, "entry")) for mean in MEANS]
    parts += [markdown("Warm seconds, with the sample mean", ["market", *METHODS], rows("sample", "took"))]
    return (
        "Objective (assets held) at kappa = 1, epsilon = 1, phi = 0.001. ✓ is proven.\n\n" + "\n\n".join(parts) + "\n"
    )


def figure_1() -> Figure:
    """Example 1's means. Our copy of the paper lacks its covariance, so that is made up."""
    mean = np.array([0.107, 0.737, 0.627])
    cov = np.array([[0.03, 0.01, 0.005], [0.01, 0.25, 0.06], [0.005, 0.06, 0.16]])
    figure = Figure((7, 4.5), dpi=120, layout="constrained")
    axes = figure.subplots()
    plain = theory.efficient_frontier(mean, cov, np.geomspace(0.5, 10, 200))
    axes.plot(*plain, color="firebrick", linewidth=11, alpha=0.35, label="mean-variance, kappa 0.5 to 10")
    for epsilon, width in ((0.01, 6), (0.05, 3.5), (0.1, 1.2)):
        curve = theory.efficient_frontier(mean, cov, np.linspace(0.5, 1.5, 50), epsilon)
        axes.plot(*curve, linewidth=width, label=f"robust, kappa 0.5 to 1.5, epsilon {epsilon}")
    axes.set(xlabel="variance", ylabel="expected return", title="Robust frontiers are parts of the plain one")
    axes.legend()
    return figure


def figure_2() -> Figure:
    """Example 2 with 30 assets, in a slice for each cost."""
    deltas, rises = np.linspace(0, 4, 300), np.linspace(0.001, 2, 150)
    colours = {"C1: fewer assets (empty)": "#d95f02", "C2: as many": "#e0e0e0", "C3: more assets": "#1b7837"}
    figure = Figure((11, 4), dpi=120, layout="constrained")
    for axes, phi in zip(figure.subplots(1, 3, sharey=True), (1e-4, 1e-3, 1e-2), strict=True):
        study = theory.CaseStudy(0.02 - 0.0005 * np.arange(30), sigma=0.1, rho=0.3, kappa=1.0, delta=0.0, phi=phi)
        regimes = jax.vmap(lambda delta, study=study: theory.regime(study._replace(delta=delta), rises))(deltas)
        axes.pcolormesh(deltas, rises, regimes.T, cmap=ListedColormap(list(colours.values())), vmin=-1, vmax=1)
        axes.set(xlabel="uncertainty level δ", title=f"phi = {phi:g}")
    figure.axes[0].set_ylabel("rise Δ of that level")
    figure.legend(handles=[Patch(color=c, label=n) for n, c in colours.items()], loc="outside lower center", ncols=3)
    return figure


def figure_3() -> Figure:
    x = np.linspace(-2, 2, 401)
    figure = Figure((6, 4), dpi=120, layout="constrained")
    axes = figure.subplots()
    axes.plot(x, np.where(np.abs(x) < 0.02, np.nan, 1), "k", linewidth=4, label="1(x ≠ 0)")
    axes.plot(0, 0, "ko")
    axes.plot(x, np.abs(x), "--", label="|x| / t")
    axes.plot(x, np.minimum(np.abs(x), 1), label="capped l1")
    axes.set_xticks([-2, -1, 0, 1, 2], ["-2t", "-t", "0", "t", "2t"])
    axes.set(xlabel="weight x", ylabel="cost, in units of phi", title="The fixed cost and its two surrogates")
    axes.legend()
    return figure


def figure_4(folder: Path, name: str, mean: str) -> Figure:
    market, runs = moments(name, folder, mean), itertools.product((0.1, 1, 10), ("exact", "sn-pdca", "l1mv"))
    figure = plots.weight_heatmap({f"{m}, ε = {e}": jaxrsmv.solve(*market, epsilon=e, method=m) for e, m in runs})
    figure.suptitle(f"{name}, {mean} mean")
    return figure


def figure_5(grids: dict[str, jaxrsmv.SweepResult], mean: str) -> Figure:
    figure = Figure((10, 7), dpi=120, layout="constrained")
    for axes, (name, grid) in zip(figure.subplots(2, 2).flat, grids.items(), strict=False):
        for phi, held, marker in zip(COSTS, grid.cardinality.T, "os^", strict=True):
            axes.plot(grid.axes["epsilon"], held, marker=marker, markersize=4, label=f"phi = {phi:g}")
        proof = "proven optima" if (grid.status == "optimal").all() else "best found"
        axes.set(xlabel="epsilon", ylabel="assets held", title=f"{name}: {proof}")
        axes.xaxis.set_major_locator(MaxNLocator(4))
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
        if grid.cardinality.max() > 50:
            axes.set_yscale("log")
            axes.yaxis.set_major_formatter("{x:g}")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.suptitle(f"Cardinality against uncertainty, {mean} mean")
    return figure


def falls(grid: jaxrsmv.SweepResult) -> list[str]:
    """Among steps up in epsilon between two proven optima: their number, the rises, the falls and the largest fall."""
    proven = (grid.status[:-1] == "optimal") & (grid.status[1:] == "optimal")
    change, epsilon = np.where(proven, np.diff(grid.cardinality, axis=0), 0), grid.axes["epsilon"]
    row, column = np.unravel_index(change.argmin(), change.shape)
    before, after = grid.cardinality[row : row + 2, column]
    largest = f"{before} to {after} from epsilon {epsilon[row]:.3g} to {epsilon[row + 1]:.3g}, phi {COSTS[column]:g}"
    return [*map(str, (proven.sum(), (change > 0).sum(), (change < 0).sum())), largest if change.min() < 0 else ""]


def cardinalities(folder: Path, names: list[str], out: Path) -> None:
    """Figure 5, and the diversification paradox on its proven optima and on a wider range of epsilon."""
    rows = []
    for mean in MEANS:
        grids = {}
        for name in (name for name in ("ff17", "ff30", "spx326", "rut500") if name in names):
            print(f"Figure 5: {name}, {mean} mean", file=sys.stderr)
            market, small = moments(name, folder, mean), name.startswith("ff")
            epsilon = np.linspace(0, 0.002 if small else 0.2, 21)
            grids[name] = jaxrsmv.sweep(*market, epsilon=epsilon, phi=COSTS, method="exact" if small else "auto")
            if small:
                wide = jaxrsmv.sweep(*market, epsilon=np.geomspace(0.01, 10, 13), phi=COSTS, method="exact")
                rows += [[name, mean, "0 to 0.002", *falls(grids[name])], [name, mean, "0.01 to 10", *falls(wide)]]
        if grids:
            figure_5(grids, mean).savefig(out / f"figure-5-{mean}-mean.png")
    header = ["market", "mean", "epsilon", "proven steps", "rises", "falls", "largest fall"]
    (out / "paradox.md").write_text(markdown("Cardinality as epsilon rises", header, rows) + "\n", encoding="utf-8")


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "data", type=Path, help="the folder with french/ and prices/, laid out as in docs/benchmarks.md"
    )
    parser.add_argument("--out", type=Path, default=Path("paper-results"))
    parser.add_argument("--markets", nargs="+", choices=list(PRINTED), default=list(PRINTED))
    parser.add_argument("--time-limit", type=float, default=10, help="seconds for `exact` on over 48 assets")
    args = parser.parse_args(argv)
    try:
        for name in args.markets:
            markets.returns(name, args.data)
    except jaxrsmv.InputError as error:
        parser.error(str(error))
    args.out.mkdir(parents=True, exist_ok=True)
    jax.config.update("jax_enable_x64", True)
    # The tables record every status.
    warnings.simplefilter("ignore", jaxrsmv.ConvergenceWarning)
    warnings.simplefilter("ignore", jaxrsmv.LeverageWarning)

    for number, draw in enumerate((figure_1, figure_2, figure_3), 1):
        draw().savefig(args.out / f"figure-{number}.png")
    table = pd.DataFrame(table_3(args.data, args.markets, args.time_limit))
    table.to_csv(args.out / "table-3.csv", index=False)
    (args.out / "table-3.md").write_text(table_3_text(table), encoding="utf-8")
    for name, mean in itertools.product(sorted({"ff12", "ff17"} & set(args.markets)), MEANS):
        figure_4(args.data, name, mean).savefig(args.out / f"figure-4-{name}-{mean}-mean.png")
    cardinalities(args.data, args.markets, args.out)
    print(f"Wrote the tables and figures to {args.out}.")


if __name__ == "__main__":
    main()
