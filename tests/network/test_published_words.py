"""Scripts as they are published, and what the import does with each of OpenDSS's properties."""

import math
from pathlib import Path

import pytest
from dss import DSS

import dynsim
from dynsim.network.opendss.components.properties import PROPERTIES

INPUTS = Path(__file__).parents[1] / "inputs/networks"
FEEDER = """clear
new circuit.c basekv=12.47 bus1=s
new line.l bus1=s bus2=b length=1 units=km {line}
new load.a bus1=b kv=12.47 kw=5000
{more}
set voltagebases=[12.47]
calcvoltagebases
"""


def solved(tmp_path, line="", more=""):
    (tmp_path / "Master.dss").write_text(FEEDER.format(line=line, more=more))
    return dynsim.powerflow(tmp_path / "Master.dss")


@pytest.mark.filterwarnings("ignore:Protection")
@pytest.mark.parametrize("folder", ["fuse_action", "shape_before_circuit"])
def test_what_the_engine_stumbles_on_loads(folder):
    nodes = dynsim.powerflow(INPUTS / folder / "Master.dss").nodes
    assert nodes["v_volts"][nodes["node"].index("barn.2")] == pytest.approx(226.255, abs=1e-3)


@pytest.mark.filterwarnings("ignore:Protection")
@pytest.mark.parametrize(
    "script, word", [("mode7", "model=7"), ("relay", "action=closed"), ("vv", "vv_refreactivepower")]
)
def test_older_words_are_translated_and_named(script, word):
    with pytest.warns(dynsim.DynsimWarning, match=f"{word}.*line"):
        nodes = dynsim.powerflow(INPUTS / f"older_words/{script}.dss").nodes
    assert 0.97 < nodes["v_pu"][nodes["node"].index("barn.2")] < 1


def test_a_shape_without_npts_is_named_with_its_line():
    with pytest.warns(dynsim.DynsimWarning, match=r"npts.*line 9"):
        dynsim.powerflow(INPUTS / "shape_without_npts/Master.dss")


@pytest.mark.parametrize("kind", PROPERTIES)
def test_every_property_of_the_engine_is_accounted_for_once(kind):
    engine = DSS.NewContext()
    engine.Text.Command = "new circuit.c"
    engine.Text.Command = "new line.l bus1=sourcebus bus2=b"
    engine.Text.Command = "new transformer.t buses=[b d]"
    engine.Text.Command = "new capacitor.k bus1=b"
    needs = {
        "regcontrol": "transformer=t",
        "capcontrol": "capacitor=k element=line.l",
        "storagecontroller": "element=line.l",
    }
    if kind == "storagecontroller":
        engine.Text.Command = "new storage.s bus1=b"
    engine.Text.Command = f"new {kind}.one {needs.get(kind, '')}"
    theirs = [name.lower() for name in engine.ActiveCircuit.ActiveDSSElement.AllPropertyNames]
    assert sorted(" ".join(PROPERTIES[kind]).split()) == sorted(theirs)


@pytest.mark.parametrize(
    "more, named",
    [
        ("new load.n bus1=b.1.2.3.4 kv=12.47 kw=1 rneut=5", "load property rneut"),
        ("new generator.g bus1=b kv=12.47 kw=10 usefuel=yes", "generator property usefuel"),
        ("new pvsystem.p bus1=b kv=12.47 %pminnovars=20", "pvsystem property %pminnovars"),
        ("new storage.s bus1=b kv=12.47 %cutin=20", "storage property %cutin"),
    ],
)
def test_a_property_that_is_not_modelled_is_named(tmp_path, more, named):
    with pytest.warns(dynsim.DynsimWarning, match=f"{named} is not modelled"):
        solved(tmp_path, more=more)


def test_an_unstated_rating_is_unknown(tmp_path):
    unstated, stated = (solved(tmp_path, line).branches for line in ("", "normamps=400"))
    row = stated["element"].index("line.l")
    assert math.isnan(unstated["loading_percent"][row])
    assert stated["loading_percent"][row] == pytest.approx(stated["i_a"][row] / 4)
