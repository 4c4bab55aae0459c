import json

import numpy as np
import pandas as pd
import pytest
from released.dda4b08 import record, workflow
from released.dda4b08.folder import HERE, STORED
from released.values import differences

import subot
from subot.tables import read_table

# Relative, and the first match counts. Most fits stop at a miss of 1e-9, which another solver
# may reach from another side.
TOLERANCES = {
    "*/overlap_gravity": 1e-3,
    "sweeps/default tol/*": 1e-4,
    "on_torch/sgd*": 1e-4,
    "study/scaling/*": 1e-3,
    "study/collapse/*": 1e-3,
    "study/laws/*": 1e-3,
    "study/transitions/*": 1e-4,
    "instances/*": 0,
    "*": 1e-6,
}
# Draws that pass through log, exp or a power end in other bits where those functions do.
ON_OTHER_MATHEMATICS = {
    "instances/gaussian/*": 0,
    "instances/lognormal/cost": 0,
    "instances/*": 1e-14,
    **{pattern: value for pattern, value in TOLERANCES.items() if "instances" not in pattern},
}


def expected(name):
    return json.loads((HERE / "expected" / f"{name}.json").read_bytes())


def stored_bytes(folder):
    kinds = "instances", "fits", "multipliers", "single"
    paths = (path for kind in kinds for path in STORED.glob(f"results/{kind}/**/*.*"))
    return {path: (folder / path.relative_to(STORED)).read_bytes() for path in paths}


@pytest.mark.parametrize("part", record.PROGRAM, ids=lambda part: part.__name__)
def test_the_program_sees_what_it_saw_and_loses_no_fit(part, tmp_path):
    same_bits = workflow.mathematics() == expected("mathematics")
    tolerances = TOLERANCES if same_bits else ON_OTHER_MATHEMATICS
    found, name = record.run(part, tmp_path), part.__name__
    changes = list(differences(found, expected(name), tolerances, name))
    assert not changes, "\n".join(changes)
    assert stored_bytes(tmp_path) == stored_bytes(STORED)


def test_stored_tables_open_whole():
    paths = sorted(STORED.glob("**/*.parquet"))
    assert paths
    for path in paths:
        as_written = pd.read_parquet(path)
        pd.testing.assert_frame_equal(read_table(path)[list(as_written)], as_written, obj=str(path))


def test_stored_multipliers_are_still_the_fit_of_their_instance():
    results = STORED / "results"
    cost = np.load(results / "single/gaussian/L8/seed1/cost.npy")
    (single,) = read_table(next(results.glob("single/*/*/*/*.parquet"))).itertuples()
    instance = read_table(next(results.glob("instances/gaussian/L8/*/*"))).set_index("seed").loc[1]
    fit = subot.fit(cost, instance["row_strengths"], instance["col_strengths"], single.beta)
    rates = single.beta * cost + single.row_multipliers[:, None] + single.col_multipliers
    np.testing.assert_allclose(fit.weights, 1 / rates, rtol=1e-6)
    assert fit.mst_share == pytest.approx(single.m_mst, rel=1e-6)
