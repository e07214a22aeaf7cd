"""Peers within a cluster: against the literal enumeration, and as people write them down."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import npsaci_r as nps
from tests.estimators.crossfit.test_literal_studies import (
    AVERAGES,
    LEARNERS,
    RESPONSE,
    fitted_law,
    largest_gap,
    trial,
    under,
)
from tests.helpers import fit, fit_response, same, small_cohort, small_trial, warned
from validation import literal, literal_studies
from validation.field.rows import peer_share
from validation.literal_studies import Unit


@dataclasses.dataclass
class UnitWithPeers(Unit):
    peers: list = None

    def mean(self, person, allocation):
        treated = [allocation[peer] for peer in self.peers[person]]
        return self.regression(person, allocation[person], sum(treated) / max(len(treated), 1))


def with_network(data, density=0.5, seed=0):
    data = data.assign(person=data.index)
    pairs = data[["id", "person"]].merge(data[["id", "person"]], on="id").query("person_x != person_y")
    return data, pairs[np.random.default_rng(seed).random(len(pairs)) < density].drop(columns="id")


def unit_of(edges, law):
    def unit(people, _):
        def regression(person, own, share):
            return RESPONSE.predict(np.array([[own, share, people["x1"].iloc[person]]]))[0]

        peers = [people.index.get_indexer(edges["person_y"][edges["person_x"] == each]) for each in people.index]
        found = UnitWithPeers(
            tuple(people["A"]), law(people), regression, None, AVERAGES["clusters"][1](people), peers=peers
        )
        found.residuals = people["Z"].to_numpy() - [found.mean(j, found.treatment) for j in range(found.size)]
        return found

    return unit


def by_exposure(policy):
    """The weight is a ratio of the probabilities of a person's own treatment and number of treated peers."""

    def terms(unit, theta):
        q, phi = policy(theta)(unit)
        regression, ratio, residuals = literal_studies.policy_terms(unit, q, phi)
        for j, peers in enumerate(unit.peers):
            exposure = {a: (a[j], sum(a[peer] for peer in peers)) for a in unit.h}
            alike = [a for a in unit.h if exposure[a] == exposure[unit.treatment]]
            for m, own in enumerate(literal_studies.MEANS):
                ratio[j, m] = sum(literal.weight(q, j, a, own) for a in alike) / sum(unit.h[a] for a in alike)
        return regression, ratio, residuals

    return terms


@pytest.mark.parametrize(
    ("name", "weights"),
    [(name, "allocation") for name in ("observational", "own coins", "coins")]
    + [(name, "exposure") for name in ("observational", "own coins", "blocked", "counts")],
)
@pytest.mark.parametrize(
    ("policy", "oracle"),
    [(nps.TypeB([0.3, 0.6]), literal.type_b), (nps.CIPS([1, 2]), literal.cips)],
    ids=["TypeB", "CIPS"],
)
def test_scores_equal_the_enumeration(name, weights, policy, oracle):
    data, design, law = (
        (small_trial([0.5], 30, (1, 5), coins=True), None, fitted_law) if name == "observational" else trial(name)
    )
    data, edges = with_network(data)
    options = {"person": "person", "peers": nps.Network(edges), "weights": weights}
    result = fit_response(data, design=design, policy=policy, learners=LEARNERS, **options)
    assert (
        largest_gap(result, data, unit_of(edges, law), (by_exposure if weights == "exposure" else under)(oracle)) < 1e-9
    )


@pytest.mark.parametrize("weights", ["allocation", "exposure"])
def test_a_complete_network_is_the_whole_cluster(weights):
    data, edges = with_network(small_cohort(60, (2, 6)), density=1)
    options = {"learners": "native", "weights": weights, "policy": [nps.TypeB([0.4, 0.6]), nps.CIPS([1, 2])]}
    options["tuning"] = "each"  # the fits for which the tolerance below was set
    plain, linked = fit(data, **options), fit(data, person="person", peers=nps.Network(edges), **options)
    np.testing.assert_allclose(linked.table[["est", "se"]], plain.table[["est", "se"]], atol=1e-9)
    # With exposure weights, the effective number of people for few events is exact only where peers are named.
    pd.testing.assert_frame_equal(linked.table, plain.table, atol=1e-9 if weights == "allocation" else 2e-3, rtol=0)


@pytest.fixture(scope="module")
def village():
    data = small_trial([0.5], 40, (8, 12), coins=True)
    return data.assign(person=data.index, home=data.index // 3, east=data.index // 3 * 0.01, north=45.0)


def analyse(data, peers, **options):
    return fit_response(data, person="person", peers=peers, **{"learners": LEARNERS} | options)


def test_four_ways_to_name_the_same_peers(village):
    edges = village.merge(village, on=["id", "home"]).query("person_x < person_y")[["person_x", "person_y"]]
    expected = analyse(village, nps.Sharing("home"))
    for peers in (
        nps.Network(edges, directed=False),
        nps.Nearby(["east", "north"], 0.005),
        nps.Nearby(["east", "north"], 780, degrees=True),  # 0.01 degrees east is 786 metres here
    ):
        assert same(analyse(village, peers), expected)
    assert not analyse(village, nps.Nearby(["east", "north"], 790, degrees=True)).table.equals(expected.table)
    assert expected.plot("overlap").axes and "Peers:" in repr(expected)


def test_among_names_the_marked_in_ones_cluster(village):
    edges = village.merge(village[village["x2"] == 1], on="id")[["person_x", "person_y"]]
    assert same(analyse(village, nps.Among("x2")), analyse(village, nps.Network(edges)))


def test_untidy_edges_are_read_and_counted(village, tmp_path):
    _, edges = with_network(village, 0.3)
    strays = pd.DataFrame([(0, 0), (0, 9999), (0, len(village) - 1)], columns=edges.columns)
    pd.concat([edges, edges[:5], strays]).to_csv(tmp_path / "edges.csv", index=False)
    result = analyse(village, nps.Network(tmp_path / "edges.csv"))
    notes = " ".join(result.settings["notes"])
    assert same(result, analyse(village, nps.Network(edges)))
    assert "9999" in notes and "Ignored 6 edges" in notes and "between clusters" in notes
    across = edges.assign(person_y=(edges["person_y"] + 8) % len(village))
    assert warned(analyse(village, nps.Network(across)), "links between clusters")


@pytest.mark.parametrize(
    ("peers", "options", "message"),
    [
        (nps.Nearby(["east", "north"], 500), {}, "degrees=True"),
        (nps.Sharing("person"), {}, "no one has a peer"),
        (nps.Sharing("home"), {"policy": nps.TPB([0, 0.5])}, "TPB"),
    ],
)
def test_what_cannot_be_meant_is_refused(village, peers, options, message):
    with pytest.raises(nps.InputError, match=message):
        analyse(village, peers, **options)


def test_a_missing_coordinate_names_its_row(village):
    with pytest.raises(nps.InputError, match="east"):
        analyse(village.assign(east=village["east"].mask(village.index == 4)), nps.Nearby(["east", "north"], 0.005))


@pytest.mark.parametrize("further", [0, 4])
def test_spillover_from_beyond_the_named_peers_is_noticed(further):
    data = small_trial([0.5], 200, (6, 9), coins=True)
    data = data.assign(
        person=data.index, home=data.index // 2, Z=data["Z"] + further * peer_share(data["A"], data["id"])
    )
    assert warned(analyse(data, nps.Sharing("home"), learners="native"), "rest of the cluster") == bool(further)


@pytest.mark.parametrize("only_some", [False, True])
def test_exposure_weights_are_checked_for_which_peers_matter(only_some):
    data = small_cohort(400, (4, 8))
    spillover = peer_share(data["A"] * (data["x1"] > 0 if only_some else 0.5), data["id"])
    data["Z"] = 4 * spillover + np.random.default_rng(0).normal(size=len(data))
    assert warned(fit_response(data, learners="native", weights="exposure"), "weights='allocation'") == only_some
