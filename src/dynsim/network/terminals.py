"""Terminals as users spell them ("N1.1.2.3"), and the nodes that they stand for."""

from functools import lru_cache
from typing import Literal, NamedTuple

from dynsim.base.errors import InputError, listing, suggestion
from dynsim.network.circuit import EARTH

Connection = Literal["wye", "delta"]

PHASE_NODES = (1, 2, 3)  # 0 is earth; higher numbers are neutrals
NEUTRAL = 4


class Terminal(NamedTuple):
    bus: str
    numbers: tuple[int, ...]  # empty for a bare bus

    def __str__(self) -> str:
        return ".".join([self.bus, *map(str, self.numbers)])

    def conductors(self, count: int) -> "Terminal":
        """With a node for each of `count` conductors."""
        if not self.numbers:
            return Terminal(self.bus, tuple(range(1, count + 1)))
        if len(self.numbers) != count:
            raise InputError(f"'{self}' names {len(self.numbers)} nodes, for {count} conductors.")
        return self

    def usual_phases(self) -> int:
        """One node, or two to lie across, make a single phase."""
        return 1 if len(self.numbers) in (1, 2) else 3

    def with_return(self, phases: int, connection: Connection = "wye") -> "Terminal":
        """With a node for each phase and one for the return, which is earth unless named."""
        if connection == "delta" and phases == 2:
            raise InputError("a delta has one phase or three. Write an open delta as two single-phase units.")
        least = 2 if connection == "delta" and phases == 1 else phases
        most = least if connection == "delta" else phases + 1
        numbers = self.numbers or tuple(range(1, least + 1))
        if not least <= len(numbers) <= most:
            needed = least if least == most else f"{least} or {most}"
            raise InputError(
                f"'{self}' names {len(numbers)} nodes; a {phases}-phase {connection} takes {needed}."
            )
        full = (*numbers, 0)[: phases + 1]
        if any(full[start] == full[end] for start, end in coils(phases, connection)):
            raise InputError(f"'{self}' puts both ends of a phase on the same node.")
        return Terminal(self.bus, full)


def parse_terminal(text: str) -> Terminal:
    bus, dot, rest = text.partition(".")
    numbers = _numbers(rest) if dot else ()
    if not bus or bus != bus.strip() or numbers is None:
        raise InputError(f"{text!r} is not a terminal. Write a bus and its node numbers, such as 'N1.1.2.3'.")
    return Terminal(bus, numbers)


@lru_cache(maxsize=256)
def _numbers(text: str) -> tuple[int, ...] | None:
    parts = text.split(".")
    return tuple(map(int, parts)) if all(part.isdecimal() and len(part) < 6 for part in parts) else None


def coils(phases: int, connection: Connection, turn: int = 1) -> list[tuple[int, int]]:
    """Of each phase, the two conductors that it lies across. A delta's ends `turn` phases on."""
    if connection == "delta" and phases == 3:
        return [(phase, (phase + turn) % 3) for phase in range(3)]
    return [(phase, phases) for phase in range(phases)]


def coil_volts(kv: float, phases: int, connection: Connection) -> float:
    """A rating is line to line, but for a single phase."""
    return 1e3 * kv / (3**0.5 if phases > 1 and connection == "wye" else 1)


class Nodes:
    """Numbers buses and nodes in the order in which they appear."""

    def __init__(self) -> None:
        self.buses: list[str] = []
        self.node_bus: list[int] = []
        self.node_number: list[int] = []
        self._places: dict[str, int] = {}
        self._nodes: list[dict[int, int]] = []  # of each bus, by number

    def add(self, terminal: Terminal) -> list[int]:
        """The terminal's nodes, made where they are new."""
        bus = self._places.setdefault(terminal.bus.casefold(), len(self.buses))
        if bus == len(self.buses):
            self.buses.append(terminal.bus)
            self._nodes.append({0: EARTH})
        nodes = self._nodes[bus]
        for number in terminal.numbers:
            if number not in nodes:
                nodes[number] = len(self.node_bus)
                self.node_bus.append(bus)
                self.node_number.append(number)
        return [nodes[number] for number in terminal.numbers]

    def find(self, terminal: Terminal) -> list[int]:
        """The terminal's nodes, which must exist."""
        nodes = self._nodes[self.place(terminal.bus)]
        for number in terminal.numbers:
            if number not in nodes:
                has = listing(map(str, sorted(nodes)[1:]), 12) or "none"
                raise InputError(f"the bus {terminal.bus!r} has no node {number}. Its nodes are {has}.")
        return [nodes[number] for number in terminal.numbers]

    def place(self, bus: str) -> int:
        try:
            return self._places[bus.casefold()]
        except KeyError:
            raise InputError(
                f"no source, line or transformer is on the bus {bus!r}. {suggestion(bus, self.buses)}"
            ) from None
