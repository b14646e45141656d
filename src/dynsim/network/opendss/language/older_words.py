"""Words of earlier OpenDSS versions, which today's engine refuses or crashes on."""

from collections.abc import Iterator

from dynsim.network.opendss.language.engine import Engine
from dynsim.network.opendss.language.syntax import Word

SWITCHES = ("swtcontrol", "fuse", "relay", "recloser")
_RENAMED = {
    "pvsystem": {"pctpmpp": "%pmpp", "kvarlimit": "kvarmax", "pctminnovars": "%pminnovars"},
    "storage": {"kvarlimit": "kvarmax", "pctreserve": "%reserve"},
    "invcontrol": {"vv_refreactivepower": "refreactivepower"},
}
_DROPPED = {
    "generator": ("rneut", "xneut"),
    "storage": ("%idlingkvar",),
    "storagecontroller": ("pftarget", "%pfband", "pfband", "vardispatch", "%ratekvar"),
}
_SECONDS = {"s": 1, "m": 60, "h": 3600}


def under_todays_names(engine: Engine, kind: str, words: list[Word]) -> Iterator[Word]:
    for word in words:
        name = word.name.lower()
        if name in _DROPPED.get(kind, ()):
            engine.warn(
                "Words that OpenDSS has dropped are left out", f"{kind} {name} ({engine.first(name)})"
            )
        elif name in _RENAMED.get(kind, {}):
            yield _told(engine, kind, word, word._replace(name=_RENAMED[kind][name]))
        else:
            yield word


def with_todays_values(engine: Engine, kind: str, word: Word) -> Word:
    """`word` has its full name."""
    key, value = word.name, word.value.lower()
    if kind in SWITCHES and key == "action" and value.startswith(("c", "o", "t")):
        if kind == "fuse":  # its action writes past the end of an array
            return Word("state", " ".join(["closed" if value[0] == "c" else "open"] * 3), quoted=True)
        value = "close" if value[0] == "c" else "open"
        return _told(engine, kind, word, Word(key, value)) if word.value[len(value) :] else word
    if kind in ("pvsystem", "storage") and key == "model" and value.isdigit() and int(value) > 3:
        return _told(engine, kind, word, Word(key, "1"))
    if key == "refreactivepower" and "_" in value:
        return _told(engine, kind, word, Word(key, value.partition("_")[0]))
    if key.endswith("avgwindowlen") and value[-1] in _SECONDS and value[:-1].isdigit():
        return _told(engine, kind, word, Word(key, str(int(value[:-1]) * _SECONDS[value[-1]])))
    return word


def _told(engine: Engine, kind: str, old: Word, new: Word) -> Word:
    place = engine.first(f"{kind} {old}")
    engine.warn("Words of earlier OpenDSS versions are translated", f"{kind} {old} to {new} ({place})")
    return new
