"""Waveforms as programs and instruments write them. Unless a test says otherwise: 230 V and 10 A at 50 Hz."""

from datetime import datetime, time

import h5py
import numpy as np
import openpyxl
import pytest
from samples import ROOT
from scipy.io import savemat

import dynsim
from dynsim import InputError, Recording, phasors, read_recording
from dynsim.analysis.recordings import scaled_column

DATA, NGSPICE = ROOT / "tests/inputs/data", ROOT / "tests/inputs/ngspice"
TIME = np.arange(120) / 2000 - 0.01
VOLTS = 230 * np.sqrt(2) * np.sin(2 * np.pi * 50 * TIME)
AMPERES = VOLTS / 23


def rows(form):
    samples = enumerate(zip(TIME, VOLTS, AMPERES, strict=True))
    return "".join(form.format(k=k, t=t, v=v, i=i) + "\n" for k, (t, v, i) in samples)


def saved(folder, text, name="wave.csv", encoding="utf-8"):
    (folder / name).write_text(text, encoding, newline="\r\n")
    return folder / name


def assert_waves(recording, voltage, current, units=("V", "A")):
    assert list(recording.units.items()) == [(voltage, units[0]), (current, units[1])]
    np.testing.assert_allclose(recording.time, TIME, atol=1e-9)
    np.testing.assert_allclose(list(recording.channels.values()), [VOLTS, AMPERES], atol=1e-4)


@pytest.mark.parametrize(
    "file",
    [
        "units_spelt_out/scope.csv",
        "units_spelt_out/rec.cfg",
        "comtrade_empty_lines/rec.cfg",
        "comtrade_whole_seconds/rec.cfg",
    ],
)
def test_a_load_is_played_in(file):
    response = dynsim.playin(
        "load", DATA / file, instantaneous=True, settings={"kv": 0.23, "kw": 2.3}, nominal_hz=50
    )
    assert response.recorded.channels["device.p_kw"] == pytest.approx(2.3, rel=1e-3)
    assert response.errors["device.i_a"]["largest"] < 0.01


def test_a_start_and_an_increment():
    found = phasors(read_recording(DATA / "units_spelt_out/indexed.csv"))
    assert found.channels["CH1.v_volts"] == pytest.approx(230, rel=1e-3)
    assert found.channels["CH1.f_hz"] == pytest.approx(50, abs=0.01)


@pytest.mark.parametrize("file", ["indexed.csv", "plain.csv"])
def test_three_phases_beside_a_dc_link(file):
    path = DATA / "simulink_headings" / file
    found = phasors(read_recording(path))
    volts = [values for name, values in found.channels.items() if name.endswith(".v_volts")]
    assert len(volts) == 3 and np.array(volts) == pytest.approx(480 / np.sqrt(3), rel=1e-3)
    assert (found.channels["Vdc"] == 860).all()
    response = dynsim.playin("dc_fast_150kw", path, instantaneous=True)
    assert response.recorded.channels["device.p_kw"] == pytest.approx(150, rel=1e-3)
    assert len(response.played) == 6


def test_dc_is_told_from_an_offset_wave_and_a_dead_phase():
    ripple, charging = np.cos(4 * np.pi * 50 * TIME), 800 * (1 - np.exp(-(TIME + 0.01) / 0.01))
    dc = {"U_link": 400 + 20 * ripple, "V_precharge": charging, "Idc": 0.1 + 0 * TIME, "soc": TIME + 0.5}
    waves = {"Va": VOLTS, "Vb": 0.3 + 0 * TIME, "Ia": 50 + AMPERES, "Ib": 0 * TIME}
    found = phasors(Recording(TIME, dc | waves, {"Ib": "A"}))
    for name, values in dc.items():
        np.testing.assert_array_equal(found.channels[name], values[np.isin(TIME, found.time)])
    expected = {"Va.v_volts": 230, "Vb.v_volts": 0, "Ia.i_a": 10, "Ib.i_a": 0, "total.p_kw": 2.3}
    for name, value in expected.items():
        assert found.channels[name] == pytest.approx(value, abs=0.01)
    with pytest.raises(InputError, match="RMS already"):
        phasors(Recording(TIME, {"V": 230 + 0 * TIME}))


@pytest.mark.parametrize("gap_s", [2e-5, 1e-6, 1e-9, 1e-14, 2e-17])
def test_close_samples_at_a_switching(tmp_path, gap_s):
    switching_s = 0.1 + 1 / 240
    t = np.sort(np.r_[np.arange(0, 0.2, 5e-5), switching_s - gap_s, switching_s])
    v = 277 * 2**0.5 * np.sin(2 * np.pi * 60 * t) * np.where(t >= switching_s, 0.75, 1)
    np.savetxt(tmp_path / "wave.csv", np.c_[t, v], "%.17g", ",", header="time,Va", comments="")
    rms = phasors(read_recording(tmp_path / "wave.csv")).channels["Va.v_volts"]
    assert (rms.min(), rms.max()) == pytest.approx((0.75 * 277, 277), abs=0.5)


def test_a_variable_step():
    t = np.cumsum(10 ** np.random.default_rng(0).uniform(-9, -3.5, 10_000))
    found = phasors(Recording(t, {"V": 230 * np.sqrt(2) * np.cos(2 * np.pi * 50.5 * t + 1)}))
    assert found.channels["V.v_volts"] == pytest.approx(230, rel=3e-4)


def test_clock_times_beyond_a_day_in_both_calendars_of_a_workbook(tmp_path):
    assert (read_recording(DATA / "workbook_1904/t1904.xlsx").time / 3600).tolist() == [0, 12, 23, 24, 25]
    book = openpyxl.Workbook()
    for row in (["time", "p"], [time(0), 0], [datetime(1900, 1, 1, 1), 1], [datetime(1900, 3, 1), 2]):
        book.active.append(row)
    book.save(tmp_path / "1900.xlsx")
    assert (read_recording(tmp_path / "1900.xlsx").time / 3600).tolist() == [0, 25, 61 * 24]


TEKTRONIX = ["Record Length,120", "Sample Interval,5e-4", "Source,{name}", "Vertical Units,{unit}"]


def beside(settings, table):
    settings = settings + [","] * len(table)
    return [f"{left},,{right}" for left, right in zip(settings, table, strict=False)]


def tektronix(name, unit, form):
    return beside([line.format(name=name, unit=unit) for line in TEKTRONIX], rows(form).splitlines())


@pytest.mark.parametrize(
    "text",
    [
        "X,CH1,CH2,Start,Increment,\nSequence,VOLT,Ampere,-1.0e-02,5.0e-04\n" + rows("{k},{v},{i},"),
        "CH1V,CH2A,t0 =-1.0e-02, tInc = 5e-04,\n" + rows("{v},{i},,"),
        "X(CH1),CH1,X(CH1),CH2\nSecond,Volt,Second,Ampere\n" + rows("{t},{v},{t},{i}"),
        "x-axis,1,2\nsecond,Volt,Ampere\n" + rows("{t:+E},{v:+.8E},{i:+E}"),
        "Source,CH1,CH2\nSecond,Volt,Ampere\n" + rows("{t},{v},{i}"),
        "Model,MDO3024\n\nRecord Length,120,120\nVertical Units,V,A\nLabel,,\nTIME,CH1,CH2\n"
        + rows("{t},{v},{i}"),
        "Record Length,Analog:120\nVertical Units,CH1:V CH2:A,\nSource,CH1,CH2\nSecond,Value,Value\n"
        + rows("{t},{v},{i}"),
        "\n".join(
            map(
                ",".join,
                zip(tektronix("CH1", "V", "{t},{v},"), tektronix("CH2", "A", "{t},{i},"), strict=True),
            )
        ),
        "\n".join(
            beside(TEKTRONIX[:2], ["Source,CH1,CH2", "Second,Volt,Ampere", *rows("{t},{v},{i}").split()])
        ),
        "time,CH1 (Volts),time,CH2 [amps]\n" + rows("{t},{v},{t},{i}"),
        "LECROYHDO9404,30152,Waveform\nSegments,1,SegmentSize,120\nSegment,TrigTime,TimeSinceSegment1\n"
        "#1,28-Dec-2020 13:34:10,0\nTime,CH1 (V),CH2 (A)\n" + rows("{t},{v},{i}"),
        "Time,CH1,CH2\n(ms),(V),(A)\n\n" + rows("{t:.6f}e3,{v},{i}"),
        "Model,MDO3014\nRecord Length,120,,Record Length,120\nVertical Units,V,,Vertical Units,A\n"
        "TIME,CH1,,TIME,CH2\n" + rows("{t},{v},,{t},{i}"),
    ],
    ids=range(13),
)
def test_oscilloscopes(tmp_path, text):
    assert_waves(read_recording(saved(tmp_path, text)), "CH1", "CH2")


@pytest.mark.parametrize(
    ("header", "names", "units"),
    [
        ("time_s,V (V),I (A)", "VI", "VA"),
        ("time_s,V(V),I[A]", "VI", "VA"),
        ("time,V(a),I(R1)", ("V(a)", "I(R1)"), ("", "")),
        ("time,Vabc(1),Iabc(1)", ("Vabc(1)", "Iabc(1)"), ("", "")),
        ('time,"y(1,1)","y(2,1)"', ("y(1,1)", "y(2,1)"), ("", "")),
        ("time,Probe (V),Probe (A)", ("Probe (V)", "Probe (A)"), "VA"),
    ],
)
def test_brackets_hold_a_unit_a_node_or_an_index(tmp_path, header, names, units):
    assert_waves(read_recording(saved(tmp_path, f"{header}\n" + rows("{t},{v},{i}"))), *names, units)


def test_a_heading_as_written_names_its_channel(tmp_path):
    recording = read_recording(saved(tmp_path, "t,P (W),U (L1),U (L2)\n0 sec,1,2,3\n1e-05 sec,1,2,3"))
    assert scaled_column(recording, "P (W)", "kW") == scaled_column(recording, "p", "kW") == ("P", 0.001)
    assert scaled_column(recording, "U (L2)", "V") == ("U (L2)", 1)
    with pytest.raises(InputError, match="no channel 'U'"):
        scaled_column(recording, "U", "V")


@pytest.mark.parametrize("file", sorted(f.name for f in NGSPICE.iterdir() if f.suffix != ".cir"))
def test_what_ngspice_writes(file):
    """The files are from `ngspice -b resistor.cir`."""
    recording = read_recording(NGSPICE / file)
    volts, amperes, *more = recording.channels.values()
    assert len(more) == 3 * (file == "wide.txt") and recording.time[-1] == pytest.approx(0.04)
    exact = 325.269 * np.sin(2 * np.pi * 50 * recording.time)
    np.testing.assert_allclose([volts, 23 * amperes], [exact, exact], atol=2e-3)
    if file != "pairs.txt":  # which has no names
        power_kw = phasors(recording, pairs={"i(vs)": "v(a)"}).channels["i(vs).p_kw"]
        assert power_kw == pytest.approx(2.3, rel=1e-3)


def test_what_ltspice_writes(tmp_path):
    header, step = "time\tV(a,n)\tI(R1)\n", "Step Information: R=23  (Run: 1/2)\n" + rows("{t}\t{v}\t{i}")
    assert_waves(read_recording(saved(tmp_path, header + step, "lt.txt")), "V(a,n)", "I(R1)")
    with pytest.raises(InputError, match="line 123: it holds several runs"):
        read_recording(saved(tmp_path, header + 2 * step, "lt.txt"))


def test_a_raw_file_of_ltspice(tmp_path):
    header = (
        "Title: * a.asc\nPlotname: Transient Analysis\nFlags: real forward\nNo. Variables: 3\n"
        "No. Points:     120\nOffset:   -1.0e-002\nVariables:\n\t0\ttime\ttime\n\t1\tV(a)\tvoltage\n"
        "\t2\tI(R1)\tdevice_current\nBinary:\n"
    )
    points = np.rec.fromarrays([(TIME + 0.01) * np.resize([1, -1], 120), VOLTS, AMPERES], "<f8,<f4,<f4")
    (file := tmp_path / "a.raw").write_bytes(header.encode("utf-16-le") + points.tobytes())
    assert_waves(read_recording(file), "V(a)", "I(R1)")
    file.write_bytes(file.read_bytes()[:-20])
    with pytest.raises(InputError, match="118 of 120 points"):
        read_recording(file)


@pytest.fixture
def pscad(tmp_path):
    """Twelve channels, so that the last two are in a second file."""
    names = [(f"x:{k}", "Main", "") for k in range(10)] + [("E", "Grid", "kV"), ("E", "Load", "kA")]
    lines = (
        f'PGB({k})  Output  Desc="{name}"  Group="{group}"  Max=2.0  Min=-2.0  Units="{unit}"\n'
        for k, (name, group, unit) in enumerate(names, 1)
    )
    saved(tmp_path, "A feeder, 2 loads\n" + rows("  {t}" + "  0.25-101" * 10), "run_01.out")
    saved(tmp_path, "\n" + rows("  {t}   {v}   {i}"), "run_02.out")
    return saved(tmp_path, "".join(lines), "run.inf")


@pytest.mark.parametrize("name", ["run.inf", "run_01.out", "run_02.out"])
def test_pscad_by_any_of_its_files(pscad, name):
    recording = read_recording(pscad.with_name(name))
    assert recording.channels["x:9"][0] == 0.25e-101 and recording.units["E (Load)"] == "kA"
    np.testing.assert_array_equal([recording.time, recording.channels["E (Grid)"]], [TIME, VOLTS])


def test_pscad_with_a_file_cut_short_or_missing(pscad):
    second = pscad.with_name("run_02.out")
    second.write_text(second.read_text("utf-8").rstrip().rpartition(" ")[0])
    with pytest.raises(InputError, match=r"run_02.out, line 121: 2 values, where 3"):
        read_recording(pscad)
    second.unlink()
    with pytest.raises(InputError, match=r"channel 11 belongs in run_02.out"):
        read_recording(pscad)


def save_73(path, variables):
    """As MATLAB lays HDF5 out. A list of dictionaries is an array of structures."""

    def put(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for key, item in value.items():
                put(node, key, item)
        elif isinstance(value, list):
            node, kind, hidden = group.create_group(name), "struct", file.require_group("#refs#")
            for key in value[0]:
                places = [[put(hidden, str(len(hidden)), item[key]).ref] for item in value]
                node.create_dataset(key, data=places, dtype=h5py.ref_dtype)
        else:
            kind = "char" if isinstance(value, str) else "double"
            values = np.array([*map(ord, value)], "u2") if kind == "char" else value
            node = group.create_dataset(name, data=np.atleast_2d(values).T)
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)


BOTH = np.column_stack([VOLTS, AMPERES])
LABELLED = [{"values": VOLTS, "label": "<Va>"}, {"values": AMPERES, "label": "Ia"}]


@pytest.mark.parametrize("save", [savemat, save_73])
@pytest.mark.parametrize(
    ("variables", "names"),
    [
        ({"Scope": {"time": TIME, "signals": LABELLED, "blockName": "model/Scope"}}, ("Va", "Ia")),
        ({"y": {"time": TIME, "signals": {"values": BOTH, "dimensions": 2}}}, ("y(1)", "y(2)")),
        ({"y": {"time": TIME, "signals": {"values": BOTH.T[:, None, :]}}}, ("y(1)", "y(2)")),
        ({"tout": TIME, "y": {"time": np.empty(0), "signals": LABELLED}}, ("Va", "Ia")),
        ({"tout": TIME, "yout": BOTH, "Ts": 5e-4}, ("yout(1)", "yout(2)")),
        ({"t": TIME, "U": VOLTS, "i": AMPERES}, "Ui"),
        ({"out": {"tout": TIME, "U": VOLTS, "i": AMPERES}}, ("out.U", "out.i")),
        ({"U": {"Time": TIME, "Data": VOLTS}, "i": {"Time": TIME, "Data": AMPERES}}, "Ui"),
        ({"ans": np.vstack([TIME, BOTH.T])}, ("ans(1)", "ans(2)")),
        ({"tout": TIME, "Scope": np.column_stack([TIME, BOTH])}, ("Scope(1)", "Scope(2)")),
    ],
)
def test_simulink(tmp_path, save, variables, names):
    save(tmp_path / "run.mat", variables)
    assert_waves(read_recording(tmp_path / "run.mat"), *names, ("", ""))


def test_simulink_signals_at_two_rates_and_an_object(tmp_path):
    path = tmp_path / "run.mat"
    save_73(path, {"fast": np.vstack([TIME, VOLTS]), "slow": np.vstack([TIME[::7], 3 * TIME[::7]]), "ts": 0})
    with h5py.File(path, "a") as file:
        file["ts"].attrs["MATLAB_class"] = np.bytes_("timeseries")
    with pytest.warns(dynsim.DynsimWarning, match="the object ts.*Structure With Time"):
        assert read_recording(path).channels["slow"] == pytest.approx(3 * TIME)
    savemat(path, {"U": VOLTS})
    with pytest.raises(InputError, match="It holds U"):
        read_recording(path)
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(InputError, match="not a MAT-file"):
        read_recording(path)
