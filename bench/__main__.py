"""The benchmark tables, in Markdown: python -m bench [PART...]. All parts together take about an hour and a half."""

import sys
import warnings
from importlib import import_module

from bench import markets
from bench.measure import isolated, machine

PARTS = (
    "speed",
    "startup",
    "sizes",
    "training",
    "grids",
    "batch",
    "scaling",
    "mandates",
    "house",
    "planted",
    "books",
    "explaining",
    "studies",
    "goals",
    "quality",
    "proofs",
    "backtest",
    "effort",
)


def main(parts: list[str]) -> None:
    if set(parts) - set(PARTS):
        sys.exit(f"{__doc__}\nThe parts are {', '.join(PARTS)}.")
    markets.data_folder()
    warnings.simplefilter("ignore")
    print(isolated(machine))
    for part in parts:
        import_module(f"bench.{part}").report()


if __name__ == "__main__":
    main(sys.argv[1:] or list(PARTS))
