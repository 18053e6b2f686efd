"""The order in which the cells of a grid are solved, and the record of those that are done."""

import jax
import numpy as np

from jaxrsmv.arguments.cells import Grid
from jaxrsmv.host.chunks import progress_bar
from jaxrsmv.host.job import Job
from jaxrsmv.host.journal import Journal
from jaxrsmv.status import Status

# With warm starts, a chain of this many neighbours begins with one cell that is solved from cold.
CHAIN = 16


class Progress:
    """Writes finished cells to the checkpoint, if there is one, and reads them back."""

    def __init__(self, job: Job, journal: Journal | None) -> None:
        self.job, self.journal = job, journal

    def save(self, step: str, cells: np.ndarray) -> None:
        if self.journal is not None:
            rows = jax.tree.leaves((self.job.drafts.take(cells), self.job.reports.take(cells)))
            self.journal[f"{step} {cells[0]}"] = [cells, *rows]

    def restore(self, step: str) -> np.ndarray:
        """Which cells had passed this step."""
        job, passed = self.job, np.zeros(self.job.cells, bool)
        for key in [] if self.journal is None else self.journal.keys():
            if self.journal is not None and key.startswith(step):
                cells, *rows = self.journal[key]
                if job.reports.rows is None:
                    job.finish(cells[:1])  # only to learn the reports' structure
                drafts, reports = jax.tree.unflatten(jax.tree.structure((job.drafts.rows, job.reports.rows)), rows)
                job.drafts.store(cells, drafts)
                job.reports.store(cells, reports)
                passed[cells] = job.done[cells] = True
        return passed

    def interrupt(self, *, unproven: bool) -> None:
        """Mark the portfolios that were still waiting for more work."""
        solution = self.job.reports.rows.solution
        waiting = unproven & (solution.status == Status.CONVERGED)
        solution.status[waiting], solution.converged[waiting] = Status.INTERRUPTED, False


def _snake(shape: tuple[int, ...]) -> np.ndarray:
    """All cells, in an order in which each is a neighbour of the one before."""
    order = np.zeros(1, int)
    for length in shape:
        steps = np.where(np.arange(len(order))[:, None] % 2, np.arange(length)[::-1], np.arange(length))
        order = (order[:, None] * length + steps).ravel()
    return order


def _chains(job: Job, grid: Grid, cells: np.ndarray) -> list[np.ndarray]:
    """Parts of steps x lanes. Each lane is a chain of neighbours; -1 stands where a chain has ended."""
    order = _snake(grid.shape)
    order = order[np.isin(order, cells)]
    chains, lanes = (
        np.pad(order, (0, -len(order) % CHAIN), constant_values=-1).reshape(-1, CHAIN),
        job.runner.batch * job.runner.devices,
    )
    return [chains[first : first + lanes].T for first in range(0, len(chains), lanes)]


def _like_with_like(job: Job, grid: Grid, cells: np.ndarray) -> np.ndarray:
    """Lanes wait for the slowest. The work follows the number of assets held, which the cap and phi decide most."""
    if job.runner.batch == 1:
        return cells
    return cells[np.lexsort([grid.index[name][cells] for name in ("epsilon", "phi", "max_assets")])]


def solve_all(job: Job, grid: Grid, cells: np.ndarray, starts: np.ndarray | None, progress: Progress) -> None:
    """`starts` has a portfolio for each cell to search from, or NaN for none."""
    passed = progress.restore("solved")
    chained = job.options.warm_start and starts is None and job.method == "auto"
    waiting = _like_with_like(job, grid, cells[~passed[cells]])
    parts = _chains(job, grid, cells) if chained else [part[None] for part in job.runner.split(waiting)]
    if starts is not None:
        starts = np.pad(starts, ((0, 0), (0, job.size - starts.shape[1])))
    quiet = len(cells) == 1

    def work(part: np.ndarray) -> None:
        for step, row in enumerate(part):
            todo = (row >= 0) & ~passed[row]
            if todo.any():
                given = job.reports.rows.solution.weights[part[step - 1][todo]] if step else None
                job.solve(row[todo], given if starts is None else starts[row[todo]])
                progress.save("solved", row[todo])
                bar.update(todo.sum())

    with progress_bar(
        job.options, "solving", total=len(cells), initial=passed[cells].sum(), unit="cell", hidden=quiet
    ) as bar:
        job.runner.each(parts, work)
