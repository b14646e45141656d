"""What becomes of every property of every class that is imported.

A property is `taken` if it reaches the imported network, directly or through the admittance or the power that
the engine works out from it. It is `inert` if no power flow depends on it: it serves harmonics, OpenDSS's own
dynamics, reliability or reports. The rest are `missing`, and an element that sets one is named in a warning.
"""

from typing import NamedTuple

from dynsim.network.opendss.language.engine import Engine


class Properties(NamedTuple):
    taken: str
    inert: str = ""
    missing: str = ""


_ELEMENT = " basefreq enabled like"
_RELIABILITY = " emergamps faultrate pctperm repair"
_WINDINGS = (
    "phases windings wdg bus conn kv kva tap %r buses conns kvs kvas taps xscarray %loadloss %noloadloss "
    "maxtap mintap numtaps %imag ppm_antifloat %rs xrconst leadlag"
)
_NAMEPLATE = "thermal n m flrise hsrise normhkva emerghkva sub subname bank wdgcurrents core rdcohms normamps"
_INVERTER = (
    "phases bus1 kv conn kvar pf kva model vminpu vmaxpu yearly daily duty varfollowinverter wattpriority "
    "pfpriority kvarmax kvarmaxabs"
)
_INVERTER_INERT = (
    "%r %x class debugtrace userdata kvdc kp pitol safevoltage safemode dynout amplimit amplimitgain spectrum"
)
_INVERTER_MISSING = "balanced limitcurrent usermodel dynamiceq controlmode %pminnovars %pminkvarmax"
_SHAPE = "npts interval hour csvfile sngfile dblfile action like"

PROPERTIES = {
    "vsource": Properties(
        "bus1 bus2 basekv pu angle frequency phases mvasc3 mvasc1 x1r1 x0r0 isc3 isc1 r1 x1 r0 x0 sequence "
        "z1 z0 z2 puz1 puz0 puz2 basemva yearly daily duty model puzideal" + _ELEMENT,
        "scantype spectrum",
    ),
    "line": Properties(
        "bus1 bus2 linecode length phases r1 x1 r0 x0 c1 c0 rmatrix xmatrix cmatrix switch rg xg rho "
        "geometry units spacing wires earthmodel cncables tscables b1 b0 normamps" + _ELEMENT,
        "seasons ratings linetype" + _RELIABILITY,
    ),
    "transformer": Properties(
        _WINDINGS + " rneut xneut xhl xht xlt x12 x13 x23 xfmrcode" + _ELEMENT,
        _NAMEPLATE + " seasons ratings" + _RELIABILITY,
    ),
    "autotrans": Properties(_WINDINGS + " xhx xht xxt" + _ELEMENT, _NAMEPLATE + _RELIABILITY),
    "capacitor": Properties(
        "bus1 bus2 phases kvar kv conn cmatrix cuf r xl harm numsteps states" + _ELEMENT,
        "normamps" + _RELIABILITY,
    ),
    "reactor": Properties(
        "bus1 bus2 phases kvar kv conn rmatrix xmatrix parallel r x rp z1 z2 z0 z rcurve lcurve lmh normamps"
        + _ELEMENT,
        _RELIABILITY,
    ),
    "fault": Properties(
        "bus1 bus2 phases r gmatrix ontime" + _ELEMENT, "%stddev minamps normamps" + _RELIABILITY, "temporary"
    ),
    "load": Properties(
        "phases bus1 kv kw pf model yearly daily duty growth conn kvar status vminpu vmaxpu xfkva "
        "allocationfactor kva cvrwatts cvrvars kwh kwhdays cfactor zipv vlowpu" + _ELEMENT,
        "class vminnorm vminemerg %mean %stddev numcust %seriesrl relweight puxharm xrharm spectrum",
        "rneut xneut cvrcurve",
    ),
    "generator": Properties(
        "phases bus1 kv kw pf kvar model vminpu vmaxpu yearly daily duty dispmode dispvalue conn status vpu "
        "maxkvar minkvar forceon kva mva xd xdp xdpp xrdp h d" + _ELEMENT,
        "class pvfactor userdata shaftdata debugtrace fuelkwh %fuel %reserve refuel dynout spectrum",
        "usermodel shaftmodel dutystart balanced usefuel dynamiceq",
    ),
    "pvsystem": Properties(
        _INVERTER
        + " irradiance pmpp %pmpp temperature %cutin %cutout effcurve p-tcurve tyearly tdaily tduty"
        + _ELEMENT,
        _INVERTER_INERT,
        _INVERTER_MISSING + " dutystart",
    ),
    "storage": Properties(
        _INVERTER + " kw kwrated %kwrated kwhrated kwhstored %stored %reserve state %discharge %charge "
        "%effcharge %effdischarge %idlingkw dispmode dischargetrigger chargetrigger timechargetrig"
        + _ELEMENT,
        _INVERTER_INERT + " dynadata %idlingkvar",
        _INVERTER_MISSING + " dynadll %cutin %cutout effcurve",
    ),
    "regcontrol": Properties(
        "transformer winding vreg band ptratio ctprim r x bus delay reversible revvreg revband revr revx "
        "tapdelay maxtapchange tapwinding vlimit ptphase revthreshold revdelay revneutral remoteptratio "
        "tapnum reset cogen" + _ELEMENT,
        "debugtrace eventlog",
        "inversetime ldc_z rev_z",
    ),
    "capcontrol": Properties(
        "element terminal capacitor type ptratio ctratio onsetting offsetting delay voltoverride vmax vmin "
        "delayoff deadtime ctphase ptphase reset" + _ELEMENT,
        "eventlog userdata",
        "vbus usermodel pctminkvar controlsignal",
    ),
    "invcontrol": Properties(
        "derlist pvsystemlist mode combimode vvc_curve1 voltwatt_curve voltwattyaxis refreactivepower "
        "vv_refreactivepower" + _ELEMENT,
        # These steer the engine's search for the same answer, or belong to modes that are warned of.
        "deltaq_factor deltap_factor voltagechangetolerance varchangetolerance activepchangetolerance "
        "controlmodel eventlog avgwindowlen dbvmin dbvmax argralowv argrahiv dynreacavgwindowlen lpftau "
        "risefalllimit monbusesvbase wattpf_curve wattvar_curve vsetpoint",
        "hysteresis_offset voltage_curvex_ref rateofchangemode monvoltagecalc monbus voltwattch_curve",
    ),
    "storagecontroller": Properties(
        "element terminal monphase kwtarget kwtargetlow %kwband kwband %kwbandlow kwbandlow elementlist "
        "weights modedischarge modecharge timedischargetrigger timechargetrigger %ratekw %ratecharge "
        "%reserve resetlevel" + _ELEMENT,
        "kwhtotal kwtotal kwhactual kwactual kwneed eventlog yearly daily duty tup tflat tdn kwthreshold",
        "dispfactor inhibittime seasons seasontargets seasontargetslow",
    ),
    "loadshape": Properties(
        _SHAPE + " mult pmult qmult useactual sinterval minterval pbase qbase pqcsvfile interpolation "
        "pmax qmax",
        "mean stddev memorymapping",
    ),
    "tshape": Properties(_SHAPE + " temp sinterval minterval", "mean stddev"),
    "priceshape": Properties(_SHAPE + " price sinterval minterval", "mean stddev"),
    "growthshape": Properties("npts year mult csvfile sngfile dblfile like"),
    "xycurve": Properties(
        "npts points yarray xarray csvfile sngfile dblfile like", "x y xshift yshift xscale yscale"
    ),
}


def warn_of_missing(engine: Engine) -> None:
    for kind, properties in PROPERTIES.items():
        keys = [key for key in properties.missing.split() if (kind, key) in engine.written]
        for name in engine.each(kind) if keys else ():
            for key in (key for key in keys if engine.text(key) != engine.default(kind, key)):
                engine.warn(f"The {kind} property {key} is not modelled", engine.title(name))
