"""COMTRADE as relays write it."""

import struct
import warnings

import comtrade
import numpy as np
import pytest
from samples import ROOT

from dynsim import DynsimWarning, InputError, read_recording

DATA = ROOT / "tests/inputs/data"
HEADER = """st,dev,1999
2,1A,1D
1,VA,A,,V,2,1,0,-32767,32767,1,1,P
1,TRIP,,,0
60
1
1000,4
01/02/2020,10:00:00.000000
01/02/2020,10:00:00.000000
ASCII
1
"""
ROWS = "1,0,10,0\n2,1000,20,0\n3,2000,30,1\n4,3000,40,1\n"


@pytest.fixture
def record(tmp_path):
    """Read the record above, after replacing pieces of its header."""

    def record(*edits, data=ROWS):
        header = HEADER
        for old, new in zip(edits[::2], edits[1::2], strict=True):
            assert old in header
            header = header.replace(old, new)
        (tmp_path / "r.cfg").write_text(header)
        (tmp_path / "r.DAT").write_bytes(data.encode() if isinstance(data, str) else data)
        return read_recording(tmp_path / "r.cfg")

    return record


def packed(form, counts):
    return b"".join(struct.pack(f"<II{form}H", k + 1, 1000 * k, c, k > 1) for k, c in enumerate(counts))


@pytest.mark.parametrize(
    ("name", "second"),
    [
        ("blank_2013", np.nan),
        ("ascii_1991_999999", np.nan),
        ("padded_99999", np.nan),
        ("real_99999_2013", 99999),
        ("nrates0_late_first", 20),
    ],
)
def test_each_revisions_mark_for_a_missing_value(name, second):
    recording = read_recording(DATA / f"comtrade_missing/{name}.cfg")
    np.testing.assert_array_equal(recording.channels["VA"], [10, second, 30, 40, 50, 60])
    np.testing.assert_allclose(recording.time, np.arange(6) / 1000)


@pytest.mark.parametrize(
    ("year", "kind", "form", "mark"),
    [
        ("", "BINARY", "h", -1),
        (",1999", "binary", "h", -(2**15)),
        (",2013", "BINARY32", "i", -(2**31)),
        (",2013", "FLOAT32", "f", np.finfo("f4").min),
    ],
)
def test_binary_marks(record, year, kind, form, mark):
    recording = record(",1999", year, "ASCII", kind, data=packed(form, [10, mark, 30, 40]) + b"\x1a" * 30)
    np.testing.assert_array_equal(list(recording.channels.values()), [[21, np.nan, 61, 81], [0, 0, 1, 1]])


def test_a_wave_of_1991_may_pass_through_minus_one(record):
    recording = record(",1999", "", "ASCII", "BINARY", data=packed("h", [-900, -1, 880, 1700]))
    assert recording.channels["VA"][1] == -1


@pytest.mark.parametrize(
    "edits",
    [
        ("\n", "\n\n"),
        (",", " , "),
        ("01/02/2020,10:00:00.000000", "02/01/20,11:28:18581309.000"),
        ("\n60\n", "\n\n"),
        ("1\n1000,4", "1\n1000.000,4.0"),
        ("1\n1000,4", "0\n0,4"),
        ("1\n1000,4", "0"),
        ("1\n1000,4", "1\n0,4", ".000000", ".000000000", "ASCII\n1", "ASCII\n1000"),
        ("ASCII\n1\n", "ascii"),
        ("1,0,-32767,32767,1,1,P", "1,,,,,,,"),
        ("2,1,0,-32767,32767,1,1,P", "0.02,0.01,0,-32767,32767,11000,110,s"),
    ],
)
def test_headers_that_bend_the_standard(record, edits):
    recording = record(*edits)
    np.testing.assert_allclose(
        [recording.time, recording.channels["VA"]], [np.arange(4) / 1e3, [21, 41, 61, 81]]
    )


@pytest.mark.parametrize("rates", ["2\n1000,2\n100,4", "2\n1000,2\n100,2"])
def test_several_rates(record, rates):
    unstamped = "1,,10,0\n2,,20,0\n3,,30,1\n4,,40,1\n"
    assert record("1\n1000,4", rates, data=unstamped).time == pytest.approx([0, 0.001, 0.011, 0.021])


def test_more_samples_than_the_header_says(record):
    with pytest.warns(DynsimWarning, match="Only the first 3"):
        assert len(record("1000,4", "1000,3").time) == 3


@pytest.mark.parametrize(
    ("edits", "data", "said"),
    [
        (("V,2,", "V,two,"), ROWS, r"r.cfg, line 3: .*the multiplier is 'two'"),
        (("2,1A,1D", "3,2A,1D"), ROWS, r"r.cfg, line 4: .*analog channel 2 is expected"),
        (("2,1A,1D", "1,1A,0D"), ROWS, r"r.cfg, line 4: .*number of channels may be wrong"),
        (("ASCII", "TEXT"), ROWS, r"r.cfg, line 10: .*'TEXT'"),
        ((), ROWS.replace("30,", "3O,"), r"r.DAT, line 3: '3O' is not a number"),
        ((), ROWS[:-4], r"r.DAT, line 4: 3 values, where 4"),
        ((), ROWS[:21], r"r.DAT, line 2: the data end after 2 of"),
        (("1000,4", "0,4"), ROWS.replace("2000", "500"), r"r.DAT, line 3: time runs backwards"),
        (("ASCII", "BINARY"), packed("i", [1, 2, 3, 4]), r"r.DAT, byte 12: the samples are not 12 bytes"),
    ],
)
def test_a_fault_is_named_with_its_file_and_line(record, edits, data, said):
    with pytest.raises(InputError, match=f"(?i){said}"):  # Windows finds r.DAT as r.dat
        record(*edits, data=data)


@pytest.mark.filterwarnings("ignore::dynsim.DynsimWarning")
@pytest.mark.parametrize(("kind", "data"), [("ASCII", ROWS.encode()), ("BINARY", packed("h", [1, 2, 3, 4]))])
def test_no_damage_gives_a_python_error(record, kind, data):
    header, refused = HEADER.replace("ASCII", kind), 0
    damaged = [(header, data[:k]) for k in range(len(data))] + [
        (header[:k], data) for k in range(len(header))
    ]
    damaged += [(header[:k] + c + header[k + 1 :], data) for k in range(len(header)) for c in ("", *",\nx0-")]
    for text, samples in damaged:
        try:
            record(HEADER, text, data=samples)
        except InputError as error:
            refused += 1
            assert ", line " in str(error) or ", byte " in str(error)
    assert refused > len(data)


@pytest.mark.parametrize(
    "name", ["sample_ascii.cfg", "sample_ascii.cff", "sample_bin.cfg", "sample_float32.cff"]
)
def test_public_samples_agree_with_python_comtrade(shared, name):
    with warnings.catch_warnings(action="ignore"):
        theirs = comtrade.load(str(shared / "comtrade" / name), use_double_precision=True)
    ours = read_recording(shared / "comtrade" / name)
    np.testing.assert_allclose(ours.time, theirs.time, atol=1e-12)
    for channel, values in zip(theirs.cfg.analog_channels, theirs.analog, strict=True):
        ratio = channel.primary / channel.secondary if channel.pors == "s" else 1
        unskewed = np.interp(ours.time, ours.time + 1e-6 * channel.skew, values)
        np.testing.assert_allclose(ours.channels[channel.name], ratio * unskewed, rtol=1e-9, atol=1e-9)
    np.testing.assert_array_equal([ours.channels[name] for name in theirs.status_channel_ids], theirs.status)
