"""Features that cannot go together are refused by name, and before any fit."""

import pytest

import npsaci_r as nps
from validation.generated import features

OBSERVATIONAL = {"design": "observational"}
LANDMARK = OBSERVATIONAL | {"outcome": "time", "landmark": "day 30"}
CONFOUNDING = {"confounding": nps.Confounding(person=[0.8, 1.25])}
WITHOUT_A_TABLE = nps.CustomPolicy(lambda allocations, cluster, theta: 0 * allocations[:, 0] + 0.5**cluster.size, [0.5])
RESPONSE = {"time": None, "event": None, "outcome": None, "response": "ill"}


@pytest.mark.parametrize(
    ("choices", "options", "word"),
    [
        (OBSERVATIONAL, {"policy": nps.AsAssigned()}, "design"),
        (OBSERVATIONAL, {"policy": WITHOUT_A_TABLE, "weights": "exposure"}, "exposure"),
        ({"design": "Bernoulli", "policy": "Type B"}, CONFOUNDING, "onfounding"),
        ({"design": "two-stage"}, CONFOUNDING, "onfounding"),
        (OBSERVATIONAL | {"outcome": "signed"}, CONFOUNDING, "onfounding"),
        (OBSERVATIONAL | {"eligibility": "children"}, CONFOUNDING, "onfounding"),
        (OBSERVATIONAL | {"peers": "households"}, CONFOUNDING, "onfounding"),
        (OBSERVATIONAL | {"peers": "households"}, {"policy": nps.TPB([0, 0.4])}, "peers"),
        (LANDMARK, RESPONSE, "treatment_time"),
        (LANDMARK, {"design": nps.Blocked()}, "landmark|treatment_time"),
        ({"design": "Bernoulli", "uptake": "some refuse"}, {"design": None, "policy": nps.CIPS([1, 2])}, "uptake"),
    ],
)
def test_a_clash_is_refused_by_name(choices, options, word):
    study = features.build(choices, 0)
    with pytest.raises(nps.InputError, match=word) as refusal:
        nps.estimate(study.frame(), **study.options | options)
    try:
        said_without_a_fit = " ".join(nps.check_data(study.frame(), **study.options | options).notices)
    except nps.InputError as error:
        said_without_a_fit = str(error)
    assert str(refusal.value) in said_without_a_fit
