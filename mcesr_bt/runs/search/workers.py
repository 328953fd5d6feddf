"""Trials on this machine's cores, in loky's processes.

When a process dies, loky fails every task of its executor. Each executor here therefore has one
process and one trial at a time, so that a death costs only the trial that was running.
"""

from __future__ import annotations

import contextlib
import functools
import multiprocessing
from collections.abc import Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait

import loky
import pandas as pd

from mcesr_bt.errors import check_count
from mcesr_bt.runs.search.packing import pack
from mcesr_bt.runs.search.trial import Outcome, Runner, Trial, run_trial
from mcesr_bt.runs.search.worker_setup import set_up_worker

ATTEMPTS = 2
DIED = f"Its worker died {ATTEMPTS} times. If memory ran out, use fewer jobs."
ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}
_parent_pipe = functools.cache(multiprocessing.Pipe)  # open for as long as this process lives


@contextlib.contextmanager
def local_runner(prices: pd.DataFrame, jobs: int | None) -> Iterator[Runner]:
    """Workers start when they are first needed, and end with the block. One job needs none."""
    jobs = loky.cpu_count() if jobs is None else check_count("jobs", jobs, 1)
    if jobs == 1 or multiprocessing.current_process().daemon:  # a daemon may start no process
        yield lambda trials: ((number, run_trial(prices, trials[number])) for number in trials)
        return
    executors: dict[int, loky.ProcessPoolExecutor] = {}  # by job slot

    def submit(slot: int, trial: bytes) -> Future[Outcome]:
        if slot in executors:
            with contextlib.suppress(loky.BrokenProcessPool):
                return executors[slot].submit(run_trial, prices, trial)
        executors[slot] = loky.ProcessPoolExecutor(
            1, initializer=set_up_worker, initargs=(_parent_pipe(False)[0],), env=ONE_THREAD
        )
        return executors[slot].submit(run_trial, prices, trial)

    def run(trials: Mapping[int, Trial]) -> Iterator[tuple[int, Outcome]]:
        packed = {number: pack(trial) for number, trial in trials.items()}
        waiting, free = list(trials), list(range(jobs))
        running: dict[Future[Outcome], tuple[int, int, int]] = {}
        while waiting or running:
            while waiting and free:
                slot, number = free.pop(), waiting.pop(0)
                running[submit(slot, packed[number])] = slot, number, 1
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                slot, number, attempt = running.pop(future)
                died = isinstance(future.exception(), loky.BrokenProcessPool)
                if died and attempt < ATTEMPTS:
                    running[submit(slot, packed[number])] = slot, number, attempt + 1
                else:
                    free.append(slot)
                    yield number, DIED if died else future.result()

    interrupted = True
    try:
        yield run
        interrupted = False
    finally:
        for executor in executors.values():  # idle workers exit by themselves, all at once
            executor.shutdown(wait=interrupted, kill_workers=interrupted)
