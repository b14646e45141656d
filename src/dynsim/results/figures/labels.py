"""Words and units for the names of signals, case keys and measures."""

# In the order of their panels.
QUANTITIES = {
    "v_inst_volts": "Instantaneous\nvoltage",
    "i_inst_a": "Instantaneous\ncurrent",
    **{f"i{node}_inst_a": f"Instantaneous\ncurrent {node}" for node in range(1, 5)},
    "v_pu": "Voltage",
    "v_neutral_pu": "Voltage to neutral",
    "v_volts": "Voltage",
    "p_kw": "Active power",
    "q_kvar": "Reactive power",
    "speed_pu": "Speed",
    "i_a": "Current",
    "f_hz": "Frequency",
    "vdc_pu": "DC-link voltage",
    "soc": "State of charge",
    "p_ref_kw": "Active power\nreference",
    "q_ref_kvar": "Reactive power\nreference",
    "angle_deg": "Angle",
    "loading_percent": "Loading",
    "unbalance_percent": "Unbalance",
    "loss_kw": "Losses",
    "v_positive_pu": "Positive-sequence\nvoltage",
    "tap": "Tap position",
}
# A suffix's unit, and the quantity that it implies.
_SUFFIXES = {
    "pu": ("pu", ""), "percent": ("%", ""), "kw": ("kW", "active power"), "kvar": ("kvar", "reactive power"),
    "kva": ("kVA", "apparent power"), "kwh": ("kWh", "energy"), "a": ("A", "current"),
    "volts": ("V", "voltage"), "kv": ("kV", "voltage"), "hz": ("Hz", "frequency"), "deg": ("deg", "angle"),
    "s": ("s", "time"), "ohm": ("Ω", "impedance"), "mh": ("mH", "inductance"), "km": ("km", "length"),
    "nm": ("N m", "torque"), "rpm": ("rpm", "speed"),
}  # fmt: skip
# A symbol stands for its quantity only before one of these suffixes.
_SYMBOLS = {
    "v": ("voltage", "pu volts kv percent"),
    "vdc": ("DC-link voltage", "pu volts"),
    "i": ("current", "pu a"),
    "p": ("active power", "pu kw"),
    "q": ("reactive power", "pu kvar"),
    "f": ("frequency", "pu hz"),
    "r": ("resistance", "pu ohm"),
    "x": ("reactance", "pu ohm"),
    "t": ("time", "s"),
}
_WORDS = {"soc": "state of charge", "dc": "DC", "pv": "PV", "pll": "PLL", "ref": "reference"}
_NAME_A_QUANTITY = {"loss", "losses", "rating", "power", "delay", "duration"}


def quantity_label(signal: str, units: str, line_break: str = " ") -> str:
    """Of a signal whose units are known."""
    name = QUANTITIES.get(signal, "").replace("\n", line_break) or _in_words(signal, units)
    return f"{name} ({units})" if units not in ("", "1") else name


def channel_label(channel: str, units: str, line_break: str = " ") -> str:
    return quantity_label(channel.rpartition(".")[2], units, line_break)


def name_label(name: str) -> str:
    """Of a case key or a measure, whose units are known only by its suffix."""
    is_fraction = name.rpartition(".")[2] in ("share", "soc")
    return channel_label(name, "pu" if is_fraction else units_in(name))


def units_in(name: str) -> str:
    """Empty, unless the name ends in a unit that agrees with the rest: `v_a` and `phase_a` are no current."""
    *words, suffix = name.rpartition(".")[2].split("_")
    if suffix not in _SUFFIXES or (len(suffix) == 1 and (not words or words[-1] in ("phase", "per"))):
        return ""
    if any(suffix not in _SYMBOLS[word][1].split() for word in words if word in _SYMBOLS):
        return ""
    return _SUFFIXES[suffix][0]


def _in_words(name: str, units: str) -> str:
    words, implied = name.split("_"), ""
    if units and units == units_in(name):
        implied = _SUFFIXES[words.pop()][1]
        if _NAME_A_QUANTITY.union(_SYMBOLS, implied.split()).intersection(words):
            implied = ""
        words = [_SYMBOLS[word][0] if word in _SYMBOLS else word for word in words]
    said = " ".join(_WORDS.get(word, word) for word in words).strip()
    said = ", ".join(filter(None, (implied, said))) or name
    return said[0].upper() + said[1:] if len(said) > 1 else said
