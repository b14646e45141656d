"""A hundred houses of 1 kW behind one resistance, for which each limit has a closed form."""

import json

import pytest

import dynsim

VOLTS, OHM, HOUSES = 240, 0.01, 100
CARS = {"type": "load", "name": "car", "share": 0.5, "kv": 0.24, "kw": 7.0}


def street(*fleets, rating_a=1e4, band_pu=(0.95, 1.05), ohm=OHM):
    drops = [
        {"name": f"h{k}", "from_bus": "pole.1", "to_bus": f"h{k}.1", "r_ohm": 1e-6, "x_ohm": 0}
        for k in range(HOUSES)
    ]
    main = {"name": "main", "from_bus": "grid.1", "to_bus": "pole.1", "r_ohm": ohm, "x_ohm": 0}
    return dynsim.Case(
        network={
            "frequency_hz": 60,
            "source": [{"name": "grid", "bus": "grid.1", "kv": 0.24}],
            "line": [main | {"rating_a": rating_a}, *drops],
            "load": [{"name": f"h{k}", "bus": f"h{k}.1", "kv": 0.24, "kw": 1} for k in range(HOUSES)],
        },
        run={"mode": "quasi_static", "duration": "10 min", "slow_step": "10 min"},
        compliance={"band_pu": band_pu, "outer_band_pu": (0.5, 1.5)},
        fleets=list(fleets or [CARS]),
    )


def hosting(case, out=None, **keys):
    keys = {"study": "hosting_capacity", "case": case, "share_step": 0.25, "share_tolerance": 0.004} | keys
    return dynsim.study(keys, out, workers=1)


def kw_at(v_pu):
    """What the devices draw when the pole is at this voltage."""
    return v_pu * (1 - v_pu) * VOLTS**2 / OHM / 1e3 - HOUSES


def kw_with(amperes):
    return kw_at(1 - amperes * OHM / VOLTS)


@pytest.mark.parametrize(
    ("case", "devices", "limit", "where"),
    [
        (street(), kw_at(0.95) // 7, "voltage", "load.h"),
        (street(rating_a=800), kw_with(800) // 7, "lines", "line.main"),
        (street(CARS | {"kw": -7.0}), kw_at(1.05) // -7, "voltage", ""),
    ],
)
def test_the_capacity_is_that_of_the_closed_form(case, devices, limit, where):
    [found] = hosting(case).summary["capacities"]
    assert (found["devices"], found["limit"]) == (devices, limit)
    assert found["where"].startswith((where, "car"))
    assert 0 < found["breaks_at_share"] - found["share"] <= 0.004


def test_a_fleet_from_a_table_grows_by_its_first_rows():
    rows = [{"bus": f"h{k}.1"} for k in range(HOUSES)]
    fleet = {key: value for key, value in CARS.items() if key != "share"} | {"table": rows}
    [found] = hosting(street(fleet)).summary["capacities"]
    assert found["devices"] == kw_at(0.95) // 7


def test_a_lumped_load_takes_many_cars_and_an_unstated_rating_binds_none(tmp_path):
    (tmp_path / "Master.dss").write_text(
        """new circuit.c basekv=4.16 bus1=s mvasc3=1e6 mvasc1=1e6
        new line.l bus1=s bus2=b r1=0.1 x1=0 r0=0.1 x0=0 c1=0 c0=0
        new load.a bus1=b kv=4.16 kw=3000 pf=1 vminpu=0.8
        set voltagebases=[4.16]
        calcv"""
    )
    case = street({"type": "load", "share": 1, "kv": 4.16, "phases": 3, "kw": 11})
    case.network = str(tmp_path / "Master.dss")
    findings = hosting(case, share_tolerance=0.001)
    [found] = findings.summary["capacities"]
    assert found["devices"] == (0.95 * 0.05 * 4160**2 / 0.1 / 1e3 - 3000) // 11
    assert any("1 of 1 have no rating" in line for line in findings.account)


def test_no_limit_is_reached(tmp_path):
    findings = hosting(street(), tmp_path, share_max=0.2)
    [found] = json.loads((tmp_path / "summary.json").read_text("utf-8"))["capacities"]
    assert (found["share"], found["devices"], found["breaks_at_share"]) == (0.2, 20, None)
    assert "No limit is reached" in findings.account[0]


def test_a_limit_broken_without_the_fleet_gives_nothing_unless_tolerated():
    strict, tolerant = (hosting(street(rating_a=100), tolerate_existing=one) for one in (False, True))
    assert strict.summary["capacities"][0]["share"] == 0
    assert strict.summary["breaches_without_fleet"]["lines"] == 1
    assert "tolerate_existing = true" in strict.account[1]
    assert tolerant.summary["capacities"][0]["devices"] == kw_at(0.95) // 7


def test_the_example_ranks_the_laws():
    findings = dynsim.study("hosting_capacity", workers=1)
    cars = {row["law"]: row["devices"] for row in findings.summary["capacities"]}
    # The houses take about 0.8 of 49.4 kVA at the peak, which leaves room in 50 kVA for one car of 7.2 kW.
    assert cars["uncontrolled"] == 1
    assert cars["uncontrolled"] < cars["smart"] < cars["schedule"]
    assert findings.plot().axes


@pytest.mark.parametrize(
    ("case", "keys", "message"),
    [
        (dynsim.Case(network="ieee13"), {}, "no fleet to grow"),
        (street(CARS, CARS | {"name": "van"}), {}, "Say which"),
        (street(), {"fleet": "cars"}, "Did you mean 'car'"),
        (street(), {"limits": ["volts"]}, "'volts' is not known"),
        (street(), {"limits": ["transformers"]}, "cannot be judged on transformers"),
        (street().set("run.duration", 60), {}, "shorter than one reading"),
        (street(), {"limits": ["cars"]}, "no car leaves"),
        (street({"type": "ev_charger", "preset": "level2_7kw", "share": 0.5}), {"laws": ["smrt"]}, "smrt"),
    ],
)
def test_bad_input_is_named(case, keys, message):
    with pytest.raises(dynsim.InputError, match=message):
        hosting(case, **keys)
