"""Running ensembles of toys: only those that are not at hand, in batches of a good size."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, Self

from pclimits._errors import Notice
from pclimits._inference.ensembles import MOST_NUMBERS, Ensemble
from pclimits._likelihood.backend import Backend
from pclimits._likelihood.engine import Engine
from pclimits._likelihood.protocol import Floats
from pclimits._options import ExecutionOptions
from pclimits._run.autosave import Autosave
from pclimits._run.shards import Shard
from pclimits._run.toyfile import ToyStore
from pclimits._run.workers import Pool, job_count, open_pool
from pclimits._support.declaring import pick
from pclimits._support.progress import progress_bar

_SECONDS_A_BATCH = 0.5
_MOST_TOYS = 8192


@dataclass(frozen=True, kw_only=True)
class Execution(ExecutionOptions):
    """The caller's options, and those that only our own code sets."""

    shard: Shard | None = None
    progress: bool = True
    backend: Backend | None = None  # the caller's, for a point of a grid in a worker
    autosave: Autosave | None = None  # of the work for which no file is named
    # Is given the warnings that are known before any fit, so that nobody waits for them.
    warn_early: Callable[[Sequence[Notice]], None] | None = None

    @classmethod
    def of(cls, options: ExecutionOptions, **changes: Any) -> Self:
        return pick(cls, vars(options) | changes)


class ShardFinished(Exception):
    """A shard has saved its share of the toys, and has no result to give."""


class ToyRunner:
    """The `Runner` of inference. Workers start when first needed, and end with `stack`."""

    def __init__(self, engine: Engine, execution: Execution, store: ToyStore, stack: ExitStack):
        self._engine, self._execution, self._store, self._stack = engine, execution, store, stack
        self._pool: Pool | None = None
        self._largest = min(max(MOST_NUMBERS // engine.start.size, 1), _MOST_TOYS)
        # Of a batch; it grows with what the first ones show. Counts repeat within a large one.
        self._size = min(256, self._largest) if engine.discrete else 2

    def __call__(self, requests: Sequence[tuple[Ensemble, int]]) -> list[Floats]:
        shard, store = self._execution.shard, self._store
        shares = [(e, shard.share(toys) if shard else range(toys)) for e, toys in requests]
        most = max((toys for _, toys in requests), default=0)
        if shard:
            store.mark_shard(shard, most, finished=False)
        gaps = [(e, gap) for e, wanted in shares for gap in store.missing(e.key, wanted)]
        if gaps:
            self._compute(gaps, sum(len(wanted) for _, wanted in shares))
        if shard:
            store.mark_shard(shard, most, finished=True)
            raise ShardFinished
        return [store.rows(ensemble.key, toys) for ensemble, toys in requests]

    def _compute(self, gaps: list[tuple[Ensemble, range]], total: int) -> None:
        execution, engine = self._execution, self._engine
        if self._pool is None:
            jobs, threads = job_count(execution.jobs), engine.name == "compiled"
            self._pool = self._stack.enter_context(
                open_pool(engine, jobs, execution.executor, threads=threads)
            )
        pool = self._pool
        left = sum(len(gap) for _, gap in gaps)

        def batches() -> Iterator[tuple[Ensemble, range]]:
            unsent = left
            for ensemble, gap in gaps:
                while gap:
                    # Smaller towards the end, so that the workers finish together.
                    size = self._size
                    count = min(size, max(unsent // (2 * pool.width), size // 8, 1), len(gap))
                    yield ensemble, gap[:count]
                    gap, unsent = gap[count:], unsent - count

        with progress_bar("Toys", total, show=execution.progress, done=total - left) as advance:
            for (ensemble, numbers), (rows, seconds) in pool.map(_compute_batch, batches()):
                self._store.add(ensemble.key, numbers.start, rows)
                advance(len(numbers))
                fitting = len(numbers) * _SECONDS_A_BATCH / max(seconds, 1e-3)
                grown = min(int(fitting), 8 * len(numbers), self._largest)
                self._size = max(self._size, grown)


def _compute_batch(engine: Engine, batch: tuple[Ensemble, range]) -> tuple[Floats, float]:
    started = time.perf_counter()
    rows = batch[0].compute(engine, batch[1])
    return rows, time.perf_counter() - started
