"""The national example, in Python and as a model file."""

import runpy

import numpy as np

import epijump as ej
from support.shared import ROOT


def test_both_forms_give_the_same_run_and_the_measures_act():
    script = runpy.run_path(str(ROOT / "examples" / "national.py"))
    options = {**script["options"], "replicates": 1, "interventions": script["measures"]}
    run = ej.simulate(script["country"], script["start"], script["dates"], **options)
    from_file = ej.read_model(ROOT / "examples" / "national.toml").simulate(replicates=1)
    np.testing.assert_array_equal(run["H"], from_file["H"])

    first = run.intervention_times.query("intervention == 1")["time"].iloc[0]
    beds = run["H"][0].sum(axis=(1, 2))
    assert beds[int(np.ceil(first)) - 1] <= 2000 < beds[int(first) + 1]
    vaccinated = run["V"][0].sum(axis=1)
    doses = np.diff(vaccinated.sum(axis=1))
    assert not doses[:55].any()
    np.testing.assert_allclose(doses[55:120], 20_000, atol=4.5 * np.sqrt(20_000))
    begun = (vaccinated[:, 10:] > 1000).argmax(axis=0)
    assert (np.diff(begun) < 0).all()
