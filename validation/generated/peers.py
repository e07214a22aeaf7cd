"""Whose treatment affects a person, and the ways in which users write that down."""

import numpy as np
import pandas as pd
from scipy import sparse

import npsaci_r as nps
from validation.generated.study import Array, Study

_RADIUS = 120.0  # metres
_METRES_A_DEGREE = 111_195.0
_LATITUDE = 23.4
_LONGITUDE = 75.2


def _pairs_in_clusters(study: Study) -> tuple[Array, Array]:
    """Return every ordered pair of two people in one cluster."""
    membership = sparse.csr_array((np.ones(study.size), (np.arange(study.size), study.cluster)))
    person, peer = (membership @ membership.T).nonzero()
    return person[person != peer], peer[person != peer]


def _link(study: Study, person: Array, peer: Array) -> None:
    study.links = sparse.csr_array((np.ones(len(person)), (person, peer)), shape=(study.size, study.size))


def whole_cluster(study: Study) -> None:
    """Make everyone else in the cluster a peer."""
    _link(study, *_pairs_in_clusters(study))


def households(study: Study) -> None:
    """Make peers of those who share a household, of up to four."""
    household = study.place // 4
    person, peer = _pairs_in_clusters(study)
    is_shared = household[person] == household[peer]
    _link(study, person[is_shared], peer[is_shared])
    study.data["household"] = household + 1
    study.options["peers"] = nps.Sharing(study.name("household"))


def marked_people(study: Study) -> None:
    """Let only the pupils affect others."""
    is_pupil = (study.place < 2) | study.happens(0.3)
    person, peer = _pairs_in_clusters(study)
    _link(study, person[is_pupil[peer]], peer[is_pupil[peer]])
    study.data["pupil"] = np.where(is_pupil, "yes", "no")
    study.options["peers"] = nps.Among(study.name("pupil"))


def neighbours(study: Study) -> None:
    """Make peers of those who live in one compound. No distance is near the radius, so no projection changes that."""
    compound = study.place // 4
    east = 5000.0 * (study.cluster % 12) + 300 * (compound % 4) + study.rng.uniform(0, 60, study.size)
    north = 5000.0 * (study.cluster // 12) + 300 * (compound // 4) + study.rng.uniform(0, 60, study.size)
    person, peer = _pairs_in_clusters(study)
    is_near = np.hypot(east[person] - east[peer], north[person] - north[peer]) <= _RADIUS
    _link(study, person[is_near], peer[is_near])
    study.data["longitude"] = _LONGITUDE + east / (_METRES_A_DEGREE * np.cos(np.radians(_LATITUDE)))
    study.data["latitude"] = _LATITUDE + north / _METRES_A_DEGREE
    study.options["peers"] = nps.Nearby([study.name("longitude"), study.name("latitude")], _RADIUS, degrees=True)


def friends(study: Study, is_mutual: bool) -> None:
    """Let each person name friends in their cluster: three, or two if every friendship is returned."""
    person, peer = _pairs_in_clusters(study)
    order = np.lexsort((study.rng.random(len(person)), person))
    person, peer = person[order], peer[order]
    rank = np.arange(len(person)) - np.searchsorted(person, person)
    is_named = rank < (2 if is_mutual else 3)
    _link(study, person[is_named], peer[is_named])
    if is_mutual:
        _link(study, *(study.links + study.links.T).nonzero())
    study.use(person="person")
    study.options["peers"] = nps.Network(_edges(study))


def _edges(study: Study) -> pd.DataFrame:
    person, peer = study.links.nonzero()
    return pd.DataFrame({"ego": 1000 * (person + 1), "alter": 1000 * (peer + 1)})


def ties_listed_once(study: Study, says_so: bool) -> None:
    """List each mutual tie in one direction only, with or without `directed=False`."""
    edges = _edges(study).query("ego < alter")
    study.options["peers"] = nps.Network(edges, directed=False) if says_so else nps.Network(edges)


def column_for_each_friend(study: Study) -> None:
    """Write a row for each person, as a questionnaire does."""
    edges = _edges(study)
    edges["rank"] = "friend" + (edges.groupby("ego").cumcount() + 1).astype(str)
    wide = edges.pivot(index="ego", columns="rank", values="alter").rename_axis(columns=None)
    study.options["peers"] = nps.Network(wide.reset_index())


def adjacency_matrix(study: Study) -> None:
    """Write a square table of 0s and 1s, with the ids on both sides."""
    ids = 1000 * (np.arange(study.size) + 1)
    study.options["peers"] = nps.Network(pd.DataFrame(study.links.toarray().astype(np.int8), ids, ids))


def formatted_ids(study: Study) -> None:
    """Write the edges' ids as text, with thousands marks or as R prints round numbers."""
    written = _edges(study).map(lambda number: f"{number:.0e}" if number % 100_000 == 0 and number < 1e6 else number)
    if study.rng.random() < 0.5:
        written = _edges(study).map("{:,}".format)
    study.options["peers"] = nps.Network(written.astype(str))


def untidy_edges(study: Study) -> None:
    """Shuffle the edges, repeat some, and add a column of their strength."""
    edges = _edges(study)
    edges = pd.concat([edges, edges.head(20)]).sample(frac=1, random_state=study.rng)
    study.options["peers"] = nps.Network(edges.assign(closeness=study.rng.integers(1, 6, len(edges))))


def no_position_fix(study: Study) -> None:
    """Record 0, 0 for a tenth of the people, as a receiver without a fix does."""
    study.data.loc[study.happens(0.1), ["longitude", "latitude"]] = 0.0


def swapped_coordinates(study: Study) -> None:
    """Exchange longitude and latitude in a tenth of the rows."""
    rows = study.happens(0.1)
    study.data.loc[rows, ["longitude", "latitude"]] = study.data.loc[rows, ["latitude", "longitude"]].to_numpy()


def radius_in_kilometres(study: Study) -> None:
    """Give the radius in kilometres. A few people share a position, so some links remain."""
    columns = ["longitude", "latitude"]
    rows = np.flatnonzero((study.place == 1) & study.happens(0.5))
    study.data.loc[rows, columns] = study.data.loc[rows - 1, columns].to_numpy()
    study.options["peers"] = nps.Nearby([study.name(column) for column in columns], _RADIUS / 1000, degrees=True)


def missing_positions(study: Study) -> None:
    """Blank the position of a fifth of the people, and drop them."""
    is_blank = study.happens(0.2)
    study.data.loc[is_blank, ["longitude", "latitude"]] = np.nan
    study.present &= ~is_blank
    study.options["missing"] = "drop"
