"""A RAW or MATPOWER file with a random change ends in a result or a clear error."""

import random
import re
import warnings

import numpy as np
import pytest

import gridmpc
from tests.scenario_files import mutated
from tests.scenarios.grids.test_psse import BUSES, LINES, LOAD, UNIT, raw
from tests.scenarios.grids.test_psse_fields import PV_BUS, substation
from tests.small import case_text, line, unit

NUMBERS = ["0", "1", "2", "3", "4", "-1", "0.5", "90", "9999", "1e-9", "1e9", "-1e14", "1e300"]
PIECES = [*NUMBERS, ",", "'", "/", "\n", "Q", " ", ";", "]", "[", "NaN", "Inf", "%", "@!"]
LOSSLESS = {"controller.dc.loss_blocks": 0, "system.ignore": ["dc_line_losses"]}


def raw_text(folder, version):
    ratings, node = ",0" * (12 if version >= 34 else 3), "0," * (version >= 35)
    changer = f"1.02,0,0{ratings},1,2,{node}1.1,0.9,1.05,0.95,33,7"
    sections = {
        "bus": [BUSES[0], PV_BUS + ",1,1,1,1.0,0,1.1,0.9", BUSES[2]],
        "load": [LOAD, "3,'1',1,1,1,5,1,2,1,3,-1"],
        "shunt": ["3,'1',1,0.5,5"],
        "unit": [UNIT, "2,'W',10,2,50,-50,1.0,2,{nreg}100,0,1,0,0,1,1,100,30,0"],
        "line": [LINES[0], "2,3,'1',0.01,0.1,0.01,{name}" + ratings[1:] + ",0,0.01,0,-0.01,1"],
        "transformer": [
            *("1,2,0,'T',1,2,2,1e4,0.01,2,'',1", "0.01,0.2,50", changer, "1,0"),
            *("1,2,3,'T',3,3,1,0,-0.01,2,'',1", "1e4,0.3,100,0,0.5,100,0,0.4,100,1,0"),
            *("1,230,0,90", "1,115", "1,13.8"),
        ],
        "dc": ["'L',1,5,10,300,0,0,0", "1,1,20,10,0.1,5,230,1,1,1.1,0.9", "2,1,25,18,0.1,5,115,2"],
        "vsc": ["'V',1,5", "3,2,1,8,1,10,1,0,40,0,1,30,-30", "1,1,2,300,1"],
        "correction": ["7,0.9,0.8,0,1.1,1.2,0,0,0,0" if version >= 34 else "7,0.9,0.8,1.1,1.2"],
        "facts": ["'F',3,0,1,0,0,1.0,15"],
        "switched": ["3,'1',1,1,1,1.05,0.95,0,0,100,'',0,1,2,5"]
        if version >= 35
        else ["3,1,1,1,1.05,0.95,0,100,'',0,2,5"],
        "substation": substation(1) * (version >= 34),
    }
    return raw(folder, version, **sections).read_text()


def matpower_text(folder, version):
    units = [unit(10, 200, quadratic=0.01), unit(0, 90, 10, bus=2, points=[(10, 300), (90, 3000)])]
    lines = [line(1, 2, r=0.01, rating=60, b=0.02), line(2, 3, tap=1.02, shift=2), line(1, 3)]
    extra = (
        "mpc.dcline = [1 3 1 5 5 0 0 1 1 -9 9 0 0 -9 9 0.1 0.01];\n"
        "mpc.storage = [3 0 0 10 100 20 20 0.9 0.9 50 -9 9 0 0 0 0 1];\n"
        "mpc.switch = [2 3 0 0 0 50 1];\nmpc.gen_name = {'a'; 'b'};\n"
    )
    loads = {1: 0, 2: (90, 20), 3: (20, 5)}
    return case_text(units, loads, lines, types={2: 2}, extra=extra * (version % 2))


def changed(text, chance):
    """With another value for one or two numbers, or with pieces added, removed or replaced."""
    parts = re.findall(r"[\w.]+|\W", text)
    if chance.random() < 0.3:
        return mutated(parts, PIECES, chance)
    numbers = [place for place, part in enumerate(parts) if part[0].isdigit()]
    for place in chance.sample(numbers, chance.randint(1, 2)):
        parts[place] = chance.choice(NUMBERS)
    return "".join(parts)


def is_solved(path, study):
    """False if it ends in an error that names the file. NumPy's own warnings are no such error."""
    costs = {f"generator.{name}.cost_linear": 10 for name in ("1_G", "2_W")}
    keys = LOSSLESS | (costs if path.suffix == ".raw" and study is gridmpc.opf else {})
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        try:
            trace = study(gridmpc.load(path, keys))
        except gridmpc.InputError as error:
            assert re.search(r"grid|override|^flow|reactances", str(error))  # noqa: PT017
            return False
        except gridmpc.SolveError:
            return False
    assert np.isfinite(trace.flow_from).all()
    assert np.isfinite(trace.generation).all()
    return True


@pytest.mark.slow
@pytest.mark.parametrize(("name", "write"), [("grid.raw", raw_text), ("grid.m", matpower_text)])
def test_a_mutated_file_gives_a_result_or_a_clear_error(tmp_path, name, write):
    chance, path, solved = random.Random(1), tmp_path / name, 0
    texts, studies = (
        [write(tmp_path, version) for version in range(32, 36)],
        (gridmpc.flow, gridmpc.opf),
    )
    for text in texts:
        path.write_text(text)
        assert all(is_solved(path, study) for study in studies)
    for _ in range(150):
        path.write_text(changed(chance.choice(texts), chance))
        solved += is_solved(path, chance.choice(studies))
    assert 40 < solved < 130
