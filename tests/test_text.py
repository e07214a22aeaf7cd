import copy
import json
import pickle

from npsaci_r.text import Notice, Text, Wording, as_json, code_of, from_json, joined, option, term


class Loud(Wording):
    shows_pointers = False

    def code(self, source):
        return source.upper()

    def flag(self, brackets):
        return ""

    def term(self, name):
        return {"cluster": "village", "TypeB": "random coverage"}[name]


AWKWARD = "<cluster> `age` (--x) {0} [[a]]"
NOTICE = Notice(
    "example",
    "In each <cluster>, {column} is {share:.0%} missing[[; see `result.support`]]. Use `by={name!r}` (--by).",
    column=AWKWARD,
    share=0.25,
    name="sex",
)


def test_as_a_string_it_has_pythons_wording():
    assert f"In each cluster, {AWKWARD} is 25% missing; see result.support. Use by='sex' (--by)." == NOTICE
    assert Wording().show(NOTICE) == NOTICE


def test_a_wording_changes_the_marked_parts_and_never_a_value():
    assert Loud().show(NOTICE) == f"In each village, {AWKWARD} is 25% missing. Use BY='SEX'."
    assert Loud().show(str(NOTICE)) == NOTICE


def test_texts_keep_their_parts_when_they_are_combined():
    nested = Text("For {policy}, give {what}", policy=term("TypeB"), what=option("small_trial"))
    assert nested == "For TypeB, give small_trial= (--small-trial)"
    assert Loud().show("So: " + joined(" ", [nested + ".", "", AWKWARD])) == (
        f"So: For random coverage, give SMALL_TRIAL=. {AWKWARD}"
    )


def test_a_notice_survives_storage_and_copies():
    stored = from_json(json.loads(json.dumps(as_json(NOTICE))))
    for again in (stored, copy.deepcopy(NOTICE), pickle.loads(pickle.dumps(NOTICE))):
        assert (code_of(again), again.values, again.parts) == ("example", NOTICE.values, NOTICE.parts)
    assert code_of(from_json("stored by an earlier release")) is None
