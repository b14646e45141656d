"""Reading parts of a log that may hold millions of events."""

from collections.abc import Iterable, Iterator

from dynsim.base.arrays import Reals
from dynsim.results.storage.format import Event
from dynsim.results.storage.reader import ResultFile

_AT_ONCE = 512  # texts are padded to 1 kB, and a block should fit the cache


def event_times_s(run: ResultFile) -> Reals:
    with run._reading() as file:
        return file["events/time_s"][: run._event_count]


def event_texts(run: ResultFile) -> Iterator[tuple[int, list[bytes]]]:
    """What happened, a block at a time, with the number of the block's first row."""
    with run._reading() as file:
        texts = file["events/what"]
        for start in range(0, run._event_count, _AT_ONCE):
            yield start, texts[start : min(start + _AT_ONCE, run._event_count)].tolist()


def events_in(run: ResultFile, rows: Iterable[int]) -> list[Event]:
    with run._reading() as file:
        time_s, target, what = (file["events"][key] for key in Event._fields)
        return [Event(float(time_s[row]), target[row].decode(), what[row].decode()) for row in rows]
