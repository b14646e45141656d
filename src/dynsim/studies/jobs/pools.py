"""Calling `work(parcel, task)` for many tasks, in local processes or on a Dask cluster.

Each pool yields a task's number with its answer, as they come; with None if the task kills its worker.
"""

from collections import deque
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

from dynsim.base.errors import InputError, SimulationError

Work = Callable[[bytes, bytes], Any]
Answers = Generator[tuple[int, Any], None, None]

CONNECTING_S, IDLE_S = 10, 60
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def in_processes(work: Work, parcel: bytes, tasks: Mapping[int, bytes], workers: int) -> Answers:
    # Unlike multiprocessing, loky starts workers without running the user's script again.
    from loky import BrokenProcessPool, get_reusable_executor

    waiting = deque(tasks)
    suspects: deque[int] = deque()  # under way when a worker died; each is tried again alone
    running: dict[Future[Any], int] = {}
    try:
        while waiting or suspects:
            pool = get_reusable_executor(workers, timeout=IDLE_S, env=_ONE_THREAD)
            queue, at_once = (suspects, 1) if suspects else (waiting, 2 * workers)
            try:
                while queue or running:
                    while queue and len(running) < at_once:
                        future = pool.submit(work, parcel, tasks[queue[0]])
                        running[future] = queue.popleft()
                    future = wait(running, return_when=FIRST_COMPLETED).done.pop()
                    answer = future.result()
                    yield running.pop(future), answer
            except BrokenProcessPool:
                lost, running = list(running.values()), {}
                if queue is suspects:
                    yield from ((number, None) for number in lost)
                else:
                    suspects += lost
    finally:
        if running:
            pool.shutdown(wait=False, kill_workers=True)


def on_dask(work: Work, parcel: bytes, tasks: Mapping[int, bytes], scheduler: str) -> Answers:
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise InputError("A scheduler needs Dask. Install it with: pip install 'dask[distributed]'") from None
    try:
        client = Client(scheduler, timeout=CONNECTING_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler!r} ({error}). Start one with `dask scheduler`, "
            "and give the address that it prints."
        ) from None
    with client:
        # As a task, unlike scattered data, the parcel outlives the workers that hold it.
        shared = client.submit(bytes, parcel, pure=False)
        numbers = {client.submit(work, shared, task, pure=False): number for number, task in tasks.items()}
        for future in as_completed(numbers, loop=client.loop):
            try:
                answer = future.result()
            except KilledWorker:
                answer = None
            except Exception as error:
                raise SimulationError(
                    f"The cluster at {scheduler} failed: {error!r}. Check that the scheduler is up and "
                    "that the workers have this version of dynsim, then go on with --resume."
                ) from error
            yield numbers.pop(future), answer
