import copy
import json
import pickle

import pytest

from npsaci_r.messages import FitError, InputError, NpsaciWarning, listing, notify, require_flag, require_whole
from npsaci_r.text import Notice, Text, Wording, as_json, code_of, from_json, joined, option, term, using_wording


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


@pytest.mark.parametrize("kind", [InputError, FitError, NpsaciWarning])
def test_an_error_or_warning_from_a_worker_keeps_its_parts(kind):
    received = pickle.loads(pickle.dumps(kind(NOTICE)))
    assert code_of(str(received)) == "example"
    assert Loud().show(Text("It failed: {error}", error=received)) == "It failed: " + Loud().show(NOTICE)


def test_a_notice_is_printed_in_the_current_wording(capsys):
    with using_wording(Loud()):
        notify(option("by"))
    notify(option("by"))
    assert capsys.readouterr().err == "npsaci: BY=\nnpsaci: by= (--by)\n"


def test_lists_and_checks_keep_the_parts_that_they_are_given():
    assert Loud().show(listing([term("cluster"), 0.5, "cluster"], 2)) == "village, 0.5 and 1 more"
    with pytest.raises(InputError) as flag:
        require_flag(option("by"), "True")
    with pytest.raises(InputError) as whole:
        require_whole(option("by"), 0, 1)
    assert Loud().show(str(flag.value)) == "BY= must be TRUE or FALSE, not 'True'."
    assert Loud().show(str(whole.value)).startswith("BY= must be a whole number")
