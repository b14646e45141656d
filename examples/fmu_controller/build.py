"""Compile pi.c into an FMU with the system's C compiler, `cc` or $CC: python build.py [2 or 3]"""

import os
import re
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import fmpy

HERE = Path(__file__).parent
HEADERS = Path(fmpy.__file__).parent / "c-code"  # the standard's own
# In the order of pi.h: the name, the causality and the start value.
VARIABLES = [
    ("v_pu", "input", 1),
    ("q_kvar", "output", None),
    ("v_set_pu", "parameter", 1),
    ("kp", "parameter", 5),
    ("ki", "parameter", 100),
    ("q_most_kvar", "parameter", 1.5),
]


def description(version):
    lines = []
    for place, (name, causality, start) in enumerate(VARIABLES):
        head = f'name="{name}" valueReference="{place}" causality="{causality}"'
        head += ' variability="fixed"' * (causality == "parameter")
        value = "" if start is None else f'start="{start}" min="0"'
        lines.append(
            f"<ScalarVariable {head}><Real {value}/></ScalarVariable>"
            if version == 2
            else f"<Float64 {head} {value}/>"
        )
    if version == 2:
        token, state = "guid", "FMUstate"
        structure = (
            '<Outputs><Unknown index="2"/></Outputs><InitialUnknowns><Unknown index="2"/></InitialUnknowns>'
        )
    else:
        token, state = "instantiationToken", "FMUState"
        structure = '<Output valueReference="1"/><InitialUnknown valueReference="1"/>'
        lines.append('<Float64 name="time" valueReference="7" causality="independent"/>')
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="{version}.0" modelName="pi" {token}="dynsim-example-pi">
<CoSimulation modelIdentifier="pi" canHandleVariableCommunicationStepSize="true"
    canGetAndSet{state}="true" canSerialize{state}="true"/>
<ModelVariables>{"".join(lines)}</ModelVariables>
<ModelStructure>{structure}</ModelStructure>
</fmiModelDescription>
"""


def build(fmu, version=2):
    # An FMU must export every function of the standard. Those that it has no use for report an error.
    functions = re.findall(r"TYPE\s+(fmi\d\w+);", (HEADERS / f"fmi{version}Functions.h").read_text("utf-8"))
    with tempfile.TemporaryDirectory() as folder:
        unused, binary = Path(folder, "unused.c"), Path(folder, f"pi{fmpy.sharedLibraryExtension}")
        unused.write_text(
            "".join(
                f"__attribute__((weak)) int {name}(void) {{ return {0 if 'Instantiate' in name else 3}; }}\n"
                for name in functions
            )
        )
        flags = ["-shared", "-fPIC", "-O1", f"-DFMI={version}", f"-I{HEADERS}"]
        sources = [HERE / "pi.c", HERE / "fmi.c", unused]
        subprocess.run([os.environ.get("CC", "cc"), *flags, *sources, "-lm", "-o", binary], check=True)
        with zipfile.ZipFile(fmu, "w") as archive:
            archive.writestr("modelDescription.xml", description(version))
            platform = fmpy.platform if version == 2 else fmpy.platform_tuple
            archive.write(binary, f"binaries/{platform}/{binary.name}")
    return fmu


if __name__ == "__main__":
    print(build(HERE / "pi.fmu", int(sys.argv[1]) if sys.argv[1:] else 2))
