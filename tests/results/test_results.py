import csv
import io
import json
import os
import shutil
import subprocess
import sys
import textwrap
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dynsim.base.errors import DynsimWarning, InputError, SimulationError
from dynsim.results import ResultWriter, Series, open_results, plot
from dynsim.results.export.files import write_json

SERIES = [
    Series("ev_charger", "soc", "", ["ev6"]),
    Series("ev_charger", "p_kw", "kW", ["ev5", "ev6", "ev7"]),
    Series("node", "v_pu", "pu", ["R4.1", "R4.2"]),
    Series("line", "i_a", "A", ["line.mv"]),
]
CHANNELS = ["ev6.soc", "ev5.p_kw", "ev6.p_kw", "ev7.p_kw", "R4.1.v_pu", "R4.2.v_pu", "line.mv.i_a"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files and signals")


def start(path, series=SERIES, samples=10, **details):
    return ResultWriter(path, series, case='{"título": 1}', details=details, expected_samples=samples)


def append(writer, first, last, series=SERIES):
    """Sample n is at n seconds, and channel c holds 1000 n + c."""
    time = np.arange(first, last, dtype=float)
    edges = np.cumsum([len(one.names) for one in series])
    writer.append(time, np.split(1000 * time[:, None] + np.arange(edges[-1]), edges[:-1], axis=1))


def written(path, series=SERIES, samples=10, **details):
    with start(path, series, samples, **details) as writer:
        append(writer, 0, samples, series)
    return open_results(path)


def names(count):
    return [f"ev{n}" for n in range(count)]


def python(path, body):
    """Another process, with `writer` open on `path`: 200 channels, each holding the time."""
    script = f"""
import os, sys
import numpy as np
from dynsim.base.errors import SimulationError
from dynsim.results import ResultWriter, Series
series = [Series("ev", signal, "", [f"ev{{n}}" for n in range(100)]) for signal in "ab"]
writer = ResultWriter({str(path)!r}, series, case="{{}}", details={{}}, expected_samples=100)
def append(first, last):
    time = np.arange(first, last, dtype=float)
    writer.log(first, "ev1", "on")
    writer.append(time, [np.repeat(time[:, None], 100, axis=1)] * 2)
{textwrap.dedent(body)}"""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    pipe = subprocess.PIPE
    return subprocess.Popen(
        [sys.executable, "-c", script], stdin=pipe, stdout=pipe, text=True, env=environment
    )


def assert_whole_rows(results):
    assert np.array_equal(results.time, np.arange(len(results.time)))
    for time, values in results.blocks():
        assert np.all(values == time[:, None])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "out.h5"


class TestContents:
    def test_what_is_written_is_read(self, path):
        with start(path, title="Trial") as writer:
            writer.log(0.5, "N1.1", "fault of 10 Ω")
            append(writer, 0, 4)
            writer.log(3, "ev5", "é" * 2000)
            writer.close("stopped", "too low", {"lowest_pu": np.float32(0.5), "trips": np.arange(2)})
        with open_results(path) as results:
            assert results.channels == CHANNELS
            assert results.time.tolist() == [0, 1, 2, 3]
            assert results["ev6.p_kw"].tolist() == [2, 1002, 2002, 3002]
            assert results.units("ev6.p_kw") == "kW"
            assert (results.status, results.message) == ("stopped", "too low")
            assert results.events == [(0.5, "N1.1", "fault of 10 Ω"), (3, "ev5", "é" * 510 + "...")]
            assert (results.case, results.details) == ({"título": 1}, {"title": "Trial"})
            assert results.summary == {"lowest_pu": 0.5, "trips": [0, 1]}
            assert "stopped, 4 samples of 7 channels" in repr(results)
        with pytest.raises(InputError, match="closed"):
            results["ev6.p_kw"]
        assert list(path.parent.iterdir()) == [path]
        assert path.stat().st_size < 50_000

    @given(
        st.lists(st.lists(st.sampled_from(names(40)), unique=True), min_size=1, max_size=3),
        st.lists(st.integers(0, 3000), max_size=4),
        st.sampled_from([1, 70, 2500]),
    )
    def test_any_names_in_any_portions(self, tmp_path_factory, chosen, portions, expected):
        path = tmp_path_factory.mktemp("any") / "out.h5"
        series = [Series("ev", f"s{n}", "", some) for n, some in enumerate(chosen)]
        edges = np.cumsum([0, *portions]) // (100 if expected == 1 else 1)
        with start(path, series, expected) as writer:
            for n in range(len(portions)):
                append(writer, edges[n], edges[n + 1], series)
        with open_results(path) as results:
            assert results.channels == [f"{name}.{one.signal}" for one in series for name in one.names]
            assert len(results.time) == edges[-1]
            for time, values in results.blocks(rows=999):
                assert np.array_equal(values, 1000 * time[:, None] + np.arange(len(results.channels)))
        with h5py.File(path) as file:
            for one in filter(lambda one: one.names, series):
                absent = [name not in one.names for name in file["ev/name"].asstr()[:]]
                assert np.all(np.isnan(file["ev"][one.signal][:]) == absent)

    def test_plain_h5py_finds_it_labelled(self, path):
        with written(path), h5py.File(path) as file:
            assert (file.attrs["format_version"], file.attrs["status"]) == (1, "complete")
            power = file["ev_charger/p_kw"]
            assert [axis[0].name for axis in power.dims] == ["/time", "/ev_charger/name"]
            assert (power.attrs["units"], file["time"].attrs["units"]) == ("kW", "s")

    def test_xarray_finds_it_labelled(self, path):
        pytest.importorskip("h5netcdf")
        written(path).close()
        with pytest.importorskip("xarray").open_datatree(path, engine="h5netcdf") as tree:
            assert tree["ev_charger"]["p_kw"].sel(name="ev7", time=2.0) == 2003

    def test_unrecorded_columns_take_no_room(self, path):
        series = [Series("ev", "a", "", names(200)), Series("ev", "b", "", names(200)[::10])]
        written(path, series, 2000)
        assert path.stat().st_size < 1.1 * 8 * 221 * 2000

    @pytest.mark.parametrize("count", [1, 1000, 100_000])
    def test_a_portion_is_bounded(self, path, count, monkeypatch):
        monkeypatch.setattr(shutil, "disk_usage", lambda _: type("Disk", (), {"free": 1e15}))
        with start(path, [Series("ev", "a", "", names(count))], 10**6) as writer:
            assert 0 < 8 * count * writer.rows_per_chunk < 10e6

    def test_two_channels_cannot_share_a_name(self, path):
        with pytest.raises(InputError, match=r"MAIN\.v_pu"):
            start(path, [Series("bus", "v_pu", "", ["main"]), Series("load", "v_pu", "", ["MAIN"])])

    def test_importing_is_light(self, path):
        with python(path, "print({'matplotlib', 'scipy', 'numba'} & set(sys.modules))") as child:
            assert child.stdout.read() == "set()\n"


class TestChannels:
    def test_spellings(self, path):
        results = written(path)
        assert results["r4.2.V_PU"][0] == 5
        assert results["MV.i_a"][0] == 6
        assert "mv.i_a" in results
        assert "ev5.soc" not in results
        assert results.select("r4.*", "EV[56].p_kw", "*.v_pu") == CHANNELS[4:6] + CHANNELS[1:3]
        assert results.select("mv.*") == ["line.mv.i_a"]
        [(_, values)] = results.blocks(["ev7.p_kw", "*.soc", "ev5.p_kw"])
        assert values[1].tolist() == [1003, 1000, 1001]

    def test_a_wrong_one_gets_the_nearest(self, path):
        results = written(path)
        with pytest.raises(KeyError, match=r"Did you mean 'ev5\.p_kw'") as caught:
            results["ev5.pkw"]
        assert isinstance(caught.value, InputError)
        assert str(caught.value).startswith(str(path))
        with pytest.raises(InputError, match="no channel matches 'pv"):
            results.select("ev*", "pv*")

    def test_a_short_name_must_be_unambiguous(self, path):
        results = written(path, [Series(kind, "i_a", "A", [f"{kind}.a"]) for kind in ("line", "transformer")])
        assert "a.i_a" not in results
        with pytest.raises(KeyError, match=r"line\.a\.i_a, transformer\.a\.i_a"):
            results["a.i_a"]


class TestNothingIsLost:
    @pytest.mark.parametrize(
        ("error", "status"), [(ValueError, "failed"), (KeyboardInterrupt, "interrupted")]
    )
    def test_an_exception_is_recorded(self, path, error, status):
        with pytest.raises(error), start(path) as writer:
            append(writer, 0, 3)
            raise error("why")
        results = open_results(path)
        assert (results.status, results.message, len(results.time)) == (status, "why", 3)

    @posix
    def test_read_while_written_and_after_a_kill(self, path):
        with python(path, "for n in range(5000): append(7 * n, 7 * n + 7); n or print(flush=True)") as child:
            try:
                child.stdout.readline()
                first = open_results(path)
                assert first.status == "running"
                with pytest.raises(InputError, match="another run"):
                    start(path)
                while len((later := open_results(path)).time) < len(first.time) + 300:
                    assert later.status == "running"
                    assert_whole_rows(later)
            finally:
                child.kill()
        results = open_results(path)
        assert results.status == "interrupted"
        assert len(results.time) >= len(later.time)
        assert results.events[1] == (7, "ev1", "on")
        assert_whole_rows(results)
        assert written(path).status == "complete"
        assert list(path.parent.iterdir()) == [path]

    def test_read_in_the_writing_process(self, path):
        with start(path) as writer:
            assert open_results(path).time.size == 0
            append(writer, 0, 3)
            early = open_results(path)
            append(writer, 3, 5)
            assert (early.status, len(early["ev5.p_kw"]), len(open_results(path).time)) == ("running", 3, 5)
            with pytest.raises(InputError, match="another run"):
                start(path)
        written(path)
        with pytest.raises(InputError, match="replaced"):
            early["ev5.p_kw"]

    @posix
    def test_a_disk_that_fills(self, path):
        body = """
            import resource
            resource.setrlimit(resource.RLIMIT_FSIZE, (2_000_000, 2_000_000))
            try:
                with writer:
                    for n in range(100):
                        append(100 * n, 100 * n + 100)
            except SimulationError:
                print(100 * n)
        """
        with python(path, body) as child:
            rows = int(child.stdout.read())
        assert child.returncode == 0
        results = open_results(path)
        assert (results.status, len(results.time)) == ("failed", rows)
        assert rows >= 900
        assert "cannot write any more" in results.message
        assert_whole_rows(results)

    def test_a_disk_that_fills_at_the_very_end(self, path, monkeypatch):
        writer = start(path)
        append(writer, 0, 3)
        monkeypatch.delattr(os, "posix_fallocate", raising=False)
        monkeypatch.setattr(shutil, "disk_usage", lambda _: type("Disk", (), {"free": 0}))
        with pytest.raises(SimulationError, match="no space left"):
            writer.close("complete")
        assert (open_results(path).status, len(open_results(path).time)) == ("failed", 3)

    @posix
    def test_an_open_result_outlives_its_replacement(self, path):
        old = written(path, samples=3)
        assert len(written(path, samples=5).time) == 5
        assert old["ev6.soc"].tolist() == [0, 1000, 2000]

    def test_where_an_open_file_cannot_be_renamed(self, path, monkeypatch):
        def refuse_once(*_):
            monkeypatch.undo()
            raise PermissionError

        monkeypatch.setattr(Path, "replace", refuse_once)
        assert written(path)["ev5.p_kw"][9] == 9001

    def test_a_run_that_cannot_start_leaves_the_old_result(self, path):
        written(path)
        before = path.read_bytes()
        with pytest.raises(InputError, match="free"):
            start(path, samples=10**15)
        with pytest.raises(TypeError):
            start(path, [Series("ev", "a", object(), ["ev1"])])
        assert path.read_bytes() == before
        assert list(path.parent.iterdir()) == [path]

    def test_wrong_destinations(self, path):
        path.write_text("my notes")
        for wrong, cause in [
            (path, "not overwritten"),
            (path.parent, "folder"),
            (path.parent / "a/b", "exist"),
        ]:
            with pytest.raises(InputError, match=cause):
                start(wrong)
        assert path.read_text("utf-8") == "my notes"
        assert list(path.parent.iterdir()) == [path]

    @pytest.mark.skipif(os.name != "posix" or os.geteuid() == 0, reason="needs folders that refuse")
    def test_an_unwritable_folder(self, path):
        path.parent.chmod(0o555)
        with pytest.raises(InputError, match="permission denied"):
            start(path)

    def test_files_that_cannot_be_read(self, path):
        def refused(cause):
            with pytest.raises(InputError, match=cause):
                open_results(path)

        refused("no such file")
        path.write_text("time_s,a\n")
        refused("not a result")
        h5py.File(path, "w").close()
        refused("not a result")
        written(path).close()
        with h5py.File(path, "r+") as file:
            file.attrs["format_version"] = 2
        refused("format 2.*Upgrade")
        path.write_bytes(path.read_bytes()[:9000])
        refused("truncated")
        with start(path.with_name("live.h5")) as writer:
            append(writer, 0, 10)
            path.write_bytes(writer.path.read_bytes()[:9000])
        refused("truncated")


class TestExport:
    def test_columns_and_digits(self, path):
        labels = ["=1+1", 'a,"b"', "São"]
        with start(path, [Series("ev", "x", "", labels), Series("ev", "y", "", ["a"])]) as writer:
            writer.append(np.array([3 * 0.1]), [np.array([[np.pi, np.nan, -1e-30]]), np.zeros((1, 1))])
        open_results(path).export(path.with_suffix(".csv"), ["*.x"])
        assert list(csv.reader(io.StringIO(path.with_suffix(".csv").read_text("utf-8-sig")))) == [
            ["time_s", "'=1+1.x", 'a,"b".x', "São.x"],
            ["0.3", "3.14159265359", "nan", "-1e-30"],
        ]

    def test_it_destroys_nothing(self, path):
        results = written(path)
        with pytest.raises(InputError, match="not overwritten"):
            results.export(path)
        with pytest.raises(InputError, match="no channel"):
            results.export(path.with_suffix(".csv"), ["nothing"])
        assert list(path.parent.iterdir()) == [path]


class TestPlot:
    def test_a_panel_a_quantity_with_events(self, path):
        with start(path) as writer:
            append(writer, 0, 10)
            writer.log(4, "N1", "fault")
        figure = open_results(path).plot()
        labels = ["Voltage (pu)", "Active power (kW)", "Current (A)", "State of charge"]
        assert [axes.get_ylabel() for axes in figure.axes] == labels
        assert figure.axes[-1].get_xlabel() == "Time (s)"
        assert [text.get_text() for text in figure.axes[0].texts] == ["N1: fault"]

    @pytest.mark.parametrize(
        ("suffix", "mark"), [(".png", b"\x89PNG"), (".SVG", b"<?xml"), (".pdf", b"%PDF")]
    )
    def test_formats_and_odd_names(self, path, suffix, mark):
        results = written(path, [Series("ev", "$_$", "$^$", [r"$\no$", "_a"])], title="$^$")
        figure = results.plot(out=path.with_suffix(suffix))
        assert path.with_suffix(suffix).read_bytes().startswith(mark)
        assert [text.get_text() for text in figure.legends[0].get_texts()] == [r"$\no$", "_a"]

    def test_refusals_and_omissions(self, path):
        results = written(path, [Series("ev", signal, "", ["a"]) for signal in "stuvwxyz"])
        with pytest.raises(InputError, match=r"\.png"):
            results.plot(out=path)
        with pytest.raises(InputError, match="no channel"):
            results.plot("b.*")
        with pytest.warns(DynsimWarning, match="y, z"):
            results.plot()

    @pytest.mark.parametrize("samples", [0, 1])
    def test_a_run_that_barely_began(self, path, samples):
        series = [*SERIES, Series("pv", "f_hz", "Hz", names(50))]
        written(path, series, samples).plot(out=path.with_suffix(".png"))

    def test_runs_are_overlaid(self, tmp_path):
        runs = [written(tmp_path / "a.h5"), written(tmp_path / "b.h5", SERIES[1:])]
        figure = plot(runs, ["ev5.p_kw", "*.soc"])
        assert [[line.get_ydata()[0] for line in axes.lines] for axes in figure.axes] == [[1, 0], [0]]

    def test_a_long_run_keeps_its_extremes_in_bounded_memory(self, path):
        with start(path, [Series("ev", "p_kw", "kW", names(101))], 200_000, start_s=64_800) as writer:
            for first in range(0, 200_000, 10_000):
                values = np.tile(np.arange(101.0), (10_000, 1))
                if first == 50_000:
                    values[1234, 7], values[1235, 7] = 900, -800
                writer.append(np.arange(first, first + 10_000) / 10, [values])
        results = open_results(path)
        [axes] = results.plot("ev7.p_kw").axes
        hours, power = axes.lines[0].get_data()
        assert (hours[0], power.min(), power.max()) == (18, -800, 900)
        assert len(power) < 10_000
        assert axes.xaxis.get_major_formatter()(25.5) == "01:30"

        tracemalloc.start()
        [axes] = results.plot().axes
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 0.5 * path.stat().st_size
        whole, most = (band.get_paths()[0].vertices[:, 1] for band in axes.collections)
        assert (whole.min(), whole.max(), np.median(axes.lines[0].get_ydata())) == (-800, 900, 50)
        assert (most.min(), most.max()) == (4, 96)  # 5 and 95, moved one place by each spike


def test_figures_are_written_as_strict_json(tmp_path):
    write_json(tmp_path / "f.json", {"a": np.array([1.0, np.nan]), "b": {"c": (np.inf, np.int64(2))}})
    assert json.loads((tmp_path / "f.json").read_text("utf-8")) == {"a": [1.0, None], "b": {"c": [None, 2]}}
