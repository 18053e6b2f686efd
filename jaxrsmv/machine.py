"""The cores to work on, and the terminal to report to."""

import os
from typing import Any

from tqdm import tqdm

from jaxrsmv.options import Options


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def progress_bar(options: Options, label: str, *, hidden: bool = False, **settings: Any) -> tqdm:
    disable = hidden or (None if options.progress is None else not options.progress)
    return tqdm(desc=label, disable=disable, leave=False, **settings)
