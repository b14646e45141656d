"""The example notebook, and every result object, in a fresh kernel."""

import nbclient
import nbformat
import pytest
from samples import ROOT

from dynsim.base.notebook.tables import as_html

EXAMPLE = ROOT / "examples/fault_smart/fault_smart.ipynb"
RESISTOR = {"type": "load", "kw": 3, "kv": 0.12, "model": "impedance"}
# For each: how it is made, and words of its display.
OBJECTS = {
    "flow": ("dynsim.powerflow(case)", "of 34 rows"),
    "recording": ("dynsim.read_recording('lab.csv')", "1,000 samples"),
    "comparison": ("dynsim.compare(smart, 'uncontrolled.h5', channels='ev5.p_kw')", "FAILED: 0 of 1"),
    "spectrum": ("dynsim.spectrum('lab.csv', 'wave', nominal_hz=50)", "THD: 10.00 %"),
    "modes": ("dynsim.modes(case, count=5)", "is stable"),
    "findings": ("dynsim.study('sensitivities')", "drawn at"),
    "bench": (f"dynsim.bench({RESISTOR}, tests='step_up_5pct')", "step_up_5pct"),
    "response": (f"dynsim.playin({RESISTOR}, 'lab.csv')", "Played in: v_pu"),
    "fit": (f"dynsim.fit({RESISTOR}, 'lab.csv', 'kw')", "Converged"),
    "crosscheck": (
        "dynsim.crosscheck(case.copy().set('run.duration', 0.1), channels='ev5.p_kw')",
        "ev5.p_kw",
    ),
    "sim": ("dynsim.start(case, 'stepped.h5')", "0 of 2.5 s"),
}
PLOTTED = [name for name in OBJECTS if name not in ("recording", "fit", "sim")]
RECORDING = """
import numpy as np
t = np.arange(1000) / 2000
wave = np.cos(100 * np.pi * t) + 0.1 * np.cos(300 * np.pi * t)
table = np.c_[t, wave, 1 + 0 * t, 2 + 0 * t]
np.savetxt("lab.csv", table, delimiter=",", header="time_s,wave,v_pu,p_kw", comments="")
"""
COMPLETING = """
from IPython.core.completer import provisionalcompleter
with provisionalcompleter():
    for typed in ('smart["ev5.p', 'sim["ev5.q'):
        print(*(one.text for one in get_ipython().Completer.completions(typed, len(typed))))
"""
MISTAKE = "smart['ev5.p_kv']"


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    """The example's cells, the outputs of further ones by their source, and each update of a display."""
    notebook = nbformat.read(EXAMPLE, as_version=4)
    example, updates = list(notebook.cells), []
    made = [f"{name} = {source}\n{name}" for name, (source, _) in OBJECTS.items()]
    plots = [f"{name}.plot()" for name in PLOTTED]
    notebook.cells += map(nbformat.v4.new_code_cell, [RECORDING, *made, *plots, COMPLETING, MISTAKE])

    class Client(nbclient.NotebookClient):
        def process_message(self, message, *more):
            if message["msg_type"] == "update_display_data":
                updates.append(message["content"]["data"]["text/html"])
            return super().process_message(message, *more)

    Client(notebook, allow_errors=True).execute(cwd=tmp_path_factory.mktemp("notebook"))
    return example, {cell.source: cell.get("outputs") for cell in notebook.cells}, updates


def shown(outputs):
    assert outputs[-1].output_type == "execute_result", outputs[-1]
    return outputs[-1].data


def test_the_example_runs_and_shows_its_figures(session):
    outputs = [output for cell in session[0] for output in cell.get("outputs", [])]
    assert [output for output in outputs if output.output_type == "error"] == []
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 3
    assert any("501 samples" in output.get("data", {}).get("text/html", "") for output in outputs)


@pytest.mark.parametrize("name", OBJECTS)
def test_each_object_and_its_plot_display(session, name):
    source, words = OBJECTS[name]
    assert words in shown(session[1][f"{name} = {source}\n{name}"])["text/html"]
    if name in PLOTTED:
        assert "image/png" in shown(session[1][f"{name}.plot()"])


def test_a_progress_bar_is_shown_and_removed(session):
    updates = session[2]
    assert "<progress value=" in updates[0] and "Simulating" in updates[0]
    assert updates[-1] == ""


def test_channel_names_complete(session):
    assert "".join(output.text for output in session[1][COMPLETING]).split() == ["ev5.p_kw", "ev5.q_kvar"]


def test_an_error_shows_the_users_line_and_the_message(session):
    place, message = session[1][MISTAKE][0].traceback
    assert MISTAKE in place
    assert message.startswith("ChannelError: smart.h5") and "Did you mean 'ev5.p_kw'" in message


def test_a_long_table_says_that_it_is_cut_and_names_are_not_markup():
    html = as_html("<i>", ["<i>"], {"<i>": ["<i>"] * 1000})
    assert "<i>" not in html and html.count("<td>") == 30 and "30 of 1,000 rows" in html
