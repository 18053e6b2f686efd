"""The benchmark tables, in Markdown: python -m bench [speed] [scaling] [quality]. All three take about 20 minutes."""

import sys

from bench import markets, quality, scaling, speed
from bench.measure import isolated, machine

PARTS = ("speed", "scaling", "quality")


def main(parts: list[str]) -> None:
    if set(parts) - set(PARTS):
        sys.exit(__doc__)
    markets.data_folder()
    print(isolated(machine))
    c = speed.report() if "speed" in parts else None
    if "scaling" in parts:
        scaling.report()
    if "quality" in parts:
        quality.report(c)


if __name__ == "__main__":
    main(sys.argv[1:] or list(PARTS))
