"""One network, and one map, written in each way that people have them: the same links, or the user is told."""

import igraph
import networkx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import npsaci_r as nps
from npsaci_r.commands.parsing import peers as peers_from_flag
from npsaci_r.data.build import Columns, build_cohort
from npsaci_r.text import code_of

SIZE, PEOPLE = 10, 120
RANDOM = np.random.default_rng(5)
ROW = np.arange(PEOPLE)
DATA = pd.DataFrame({"pupil": ROW + 1, "school": ROW // SIZE, "treated": ROW % 2, "score": RANDOM.normal(size=PEOPLE)})
# Each pupil names three others in their school.
FRIENDS = np.array([row - row % SIZE + (row + RANDOM.permutation(SIZE - 1)[:3] + 1) % SIZE for row in ROW])
MATRIX = np.zeros((PEOPLE, PEOPLE), dtype=int)
MATRIX[ROW[:, None], FRIENDS] = 1
MUTUAL = MATRIX | MATRIX.T
WIDE = pd.DataFrame({"pupil": ROW + 1} | {f"friend{rank + 1}": FRIENDS[:, rank] + 1 for rank in range(3)})
LONG = WIDE.melt("pupil", value_name="friend")[["pupil", "friend"]]
ONCE = pd.DataFrame(np.argwhere(np.triu(MUTUAL)) + 1, columns=["source", "target"])
LABELLED = pd.DataFrame(MATRIX, index=ROW + 1, columns=ROW + 1)


def read(peers, data=DATA, **options):
    roles = {"cluster": "school", "response": "score", "treatment": "treated", "person": "pupil", "known_design": True}
    return build_cohort(data, Columns(**roles | options, peers=peers))


def links(cohort):
    """The links in the order of DATA, whose scores are all different."""
    order = pd.Index(cohort.response).get_indexer(DATA["score"])
    return cohort.links.toarray()[np.ix_(order, order)]


def codes(cohort):
    return [code_of(notice) for notice in cohort.notices]


def saved(table, path, **options):
    (table.to_excel if path.suffix == ".xlsx" else table.to_csv)(path, **options)
    return path


DIRECTED = {
    "a long table": lambda _: LONG,
    "a long table with weights": lambda _: LONG.assign(weight=LONG.index % 5 + 1),
    "a list of pairs": lambda _: LONG.to_numpy().tolist(),
    "a column for each friend": lambda _: WIDE,
    "columns named apart": lambda _: WIDE.set_axis(["me", "best", "second", "third"], axis=1),
    "an age before the friends": lambda _: WIDE.assign(age=ROW % 3 + 10)[["pupil", "age", *WIDE.columns[1:]]],
    "an array of friends": lambda _: WIDE.to_numpy(),
    "an array": lambda _: MATRIX,
    "a logical array": lambda _: MATRIX == 1,
    "a sparse matrix": lambda _: sparse.csr_matrix(MATRIX),
    "a labelled matrix": lambda _: LABELLED.sample(frac=1, random_state=1).sample(frac=1, axis=1, random_state=2),
    "a matrix after read.csv": lambda _: LABELLED.add_prefix("X").reset_index(),
    "a matrix in a CSV": lambda folder: saved(LABELLED[::-1], folder / "m.csv"),
    "a matrix in a workbook": lambda folder: saved(LABELLED[::-1], folder / "m.xlsx", index_label="pupil"),
    "a matrix with a header alone": lambda folder: saved(LABELLED, folder / "m.csv", index=False),
    "a bare matrix in a file": lambda folder: saved(LABELLED, folder / "m.csv", index=False, header=False),
    "edges without a header": lambda folder: saved(LONG, folder / "e.txt", index=False, header=False, sep=" "),
    "networkx": lambda _: networkx.DiGraph(LONG.to_numpy().tolist()),
    "networkx with its own numbers": lambda _: networkx.from_numpy_array(MATRIX, create_using=networkx.DiGraph),
    "igraph": lambda _: igraph.Graph.TupleList(LONG.to_numpy().tolist(), directed=True),
    "igraph without names": lambda _: igraph.Graph.Adjacency(MATRIX.tolist()),
}


@pytest.mark.parametrize("form", DIRECTED)
def test_each_form_of_a_directed_network_gives_its_links(form, tmp_path):
    cohort = read(nps.Network(DIRECTED[form](tmp_path)))
    np.testing.assert_array_equal(links(cohort), MATRIX)
    assert not cohort.notices


@pytest.mark.parametrize(
    "network",
    [
        nps.Network(ONCE, directed=False),
        nps.Network(np.triu(MUTUAL), directed=False),
        nps.Network(networkx.Graph(ONCE.to_numpy().tolist())),
        nps.Network(igraph.Graph.TupleList(ONCE.to_numpy().tolist())),
    ],
)
def test_an_undirected_network_has_each_tie_both_ways(network):
    cohort = read(network)
    np.testing.assert_array_equal(links(cohort), MUTUAL)
    assert not cohort.notices and "undirected" in network.describe()


def test_ties_listed_once_are_told_of_unless_the_direction_is_stated(tmp_path):
    path = saved(ONCE, tmp_path / "ties.csv", index=False)
    nearly_once = pd.concat([ONCE, ONCE[:1].set_axis(["target", "source"], axis=1)])
    for network in (nps.Network(np.triu(MUTUAL)), nps.Network(nearly_once), peers_from_flag(f"network:{path}")):
        [notice] = read(network).notices
        assert "directed=False" in notice and network.directed is True
    graph = networkx.DiGraph(ONCE.to_numpy().tolist())
    for network in (nps.Network(ONCE, directed=True), nps.Network(graph), peers_from_flag(f"directed-network:{path}")):
        assert not read(network).notices


def test_other_columns_are_named_as_unused():
    cohort = read(nps.Network(WIDE.assign(wave=1, household=ROW // 2)))
    np.testing.assert_array_equal(links(cohort), MATRIX)
    assert "Did not use the edges' wave, household." in cohort.notes
    assert codes(read(nps.Network(LONG.assign(tie=LONG.index % 2)))) == ["zero-edges"]


def test_where_ids_repeat_further_friends_are_known_by_their_names():
    data = DATA.assign(pupil=ROW % SIZE + 1)
    wide = ((WIDE - 1) % SIZE + 1).assign(school=DATA["school"])
    np.testing.assert_array_equal(links(read(nps.Network(wide), data)), MATRIX)
    assert codes(read(nps.Network(wide.rename(columns={"friend3": "other"})), data)) == ["unread-peers"]


@pytest.mark.parametrize("form", ["{:.14e}", "{:,}", "{:.1f}", "{:09}"])
def test_ids_are_matched_however_their_numbers_are_written(form, tmp_path):
    written = (LONG * 100_000).map(form.format).replace("0+e", "e", regex=True).replace(r"\.e", "e", regex=True)
    path = saved(written, tmp_path / "edges.csv", index=False)
    np.testing.assert_array_equal(links(read(nps.Network(path), DATA.assign(pupil=DATA["pupil"] * 100_000))), MATRIX)


def test_ids_that_differ_only_as_text_stay_apart():
    ids = pd.Series([f"{row // 2:0{3 + row % 2}}" for row in ROW])
    edges = LONG.apply(lambda column: ids[column - 1].to_numpy())
    np.testing.assert_array_equal(links(read(nps.Network(edges), DATA.assign(pupil=ids))), MATRIX)


def test_unnamed_nodes_need_no_ids():
    np.testing.assert_array_equal(links(read(nps.Network(MATRIX), person=None)), MATRIX)


@pytest.mark.parametrize(
    ("edges", "data", "message"),
    [
        (MATRIX[1:, 1:], DATA, "119 nodes without names"),
        (MATRIX, DATA.iloc[ROW - ROW % SIZE + (ROW + 1) % SIZE], "rows of the data in order, or the ids"),
        (np.abs(ROW - ROW[:, None]), DATA, "matrix of distances"),
        (LABELLED.set_axis(ROW + 500), DATA, "do not name the same people"),
        (LABELLED[5:].reset_index(), DATA, "115 rows and 120 such columns"),
        (object(), DATA, "adjacency matrix, or a graph"),
    ],
)
def test_a_network_in_doubt_is_refused(edges, data, message):
    with pytest.raises(nps.InputError, match=message):
        read(nps.Network(edges), data.reset_index(drop=True))


MAP = DATA.assign(lon=89 + DATA["school"] / 20 + RANDOM.random(PEOPLE) / 400, lat=24 + RANDOM.random(PEOPLE) / 400)
NEARBY = nps.Nearby(["lon", "lat"], 120, degrees=True)


@pytest.mark.parametrize("lost", [ROW % 12 == 0, ROW == 7, ROW < SIZE])
@pytest.mark.parametrize(("scale", "peers"), [(1, NEARBY), (1e5, nps.Nearby(["lon", "lat"], 120))])
def test_people_without_a_fix_are_refused_and_then_are_no_ones_peers(lost, scale, peers):
    data = MAP.assign(lon=MAP["lon"].mask(lost, 0) * scale, lat=MAP["lat"].mask(lost, 0) * scale)
    with pytest.raises(nps.InputError, match=f"put {lost.sum()} people at 0.*na_values"):
        read(peers, data)
    cohort = read(peers, data, na_values={"lon": [0], "lat": [0]}, missing="drop")
    assert "0 of them still count as peers" in cohort.notes[0] and cohort.reading["peers_only"] == 0
    assert ("unknown-peers" in codes(cohort)) == (not lost[:SIZE].all())


def test_a_grid_may_start_at_zero():
    for east in (ROW % 5, ROW % 5 + DATA["school"] * 1000):
        data = DATA.assign(east=east, north=ROW % SIZE // 5)
        assert read(nps.Nearby(["east", "north"], 1), data).links.nnz == 26 * PEOPLE / SIZE


def test_the_order_of_longitude_and_latitude_follows_their_names_or_is_told():
    expected = read(NEARBY, MAP)
    assert not expected.notices
    for first, second in (("lat", "lon"), ("y", "gps-Longitude"), ("gpsLatitude", "population_x")):
        data = MAP.rename(columns={"lat": first, "lon": second})
        np.testing.assert_array_equal(links(read(nps.Nearby([first, second], 120, True), data)), links(expected))
    assert codes(read(NEARBY, MAP.rename(columns={"lat": "lon", "lon": "lat"}))) == ["swapped-coordinates"]
    data = MAP.assign(x=MAP["lon"] - 50, y=MAP["lat"])
    assert codes(read(nps.Nearby(["y", "x"], 120, True), data)) == ["swapped-coordinates"]


def test_a_distance_in_another_unit_is_told():
    homes = MAP.assign(lon=MAP["lon"][ROW // 2 * 2].to_numpy(), lat=MAP["lat"][ROW // 2 * 2].to_numpy())
    assert codes(read(nps.Nearby(["lon", "lat"], 0.13, degrees=True), homes)) == ["tiny-distance"]
    assert codes(read(nps.Nearby(["lon", "lat"], 0.001), MAP)) == ["distance-in-degrees"]
    with pytest.raises(nps.InputError, match="in metres"):
        read(nps.Nearby(["lon", "lat"], 0.13, degrees=True), MAP)
