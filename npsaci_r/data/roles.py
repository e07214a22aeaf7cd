"""The table of roles. A role is an instance of a kind of column, and so has that kind's reader and all its checks."""

from typing import TypeVar

from npsaci_r.data.kinds.arms import NamedArms
from npsaci_r.data.kinds.base import Kind
from npsaci_r.data.kinds.categories import Category
from npsaci_r.data.kinds.covariates import NumberOrCategory
from npsaci_r.data.kinds.ids import Id
from npsaci_r.data.kinds.numbers import Number
from npsaci_r.data.kinds.positions import Position
from npsaci_r.data.kinds.responses import YesNoOrNumber
from npsaci_r.data.kinds.status import Status
from npsaci_r.data.kinds.times import Time
from npsaci_r.data.kinds.yes_no import YesNo
from npsaci_r.text import Text

AnyKind = TypeVar("AnyKind", bound=Kind)

TABLE: dict[str, Kind] = {}


def _declare(kind: AnyKind) -> AnyKind:
    TABLE[kind.role] = kind
    return kind


CLUSTER = _declare(Id("cluster", singular=Text("<cluster>"), plural=Text("<clusters>")))
PERSON = _declare(Id("person", singular="person", plural="people", is_shared=False, advice_if_missing=""))
FOLDS = _declare(Id("folds", singular="fold", plural="folds", advice_if_missing=""))
STRATA = _declare(
    Id(
        "strata",
        singular="stratum",
        plural="strata",
        shares_with=("covariate", "cluster", "by", "folds", "design", "sample_weight"),
    )
)

TIME = _declare(Time("time", ends_follow_up=True))
START = _declare(Time("start", ends_follow_up=True))
PERSON_TIME = _declare(Number("person_time", never_negative="Times at risk"))
TREATMENT_TIME = _declare(Time("treatment_time", blank_means_never=True))
ORIGIN = _declare(Time("origin", shares_with=("covariate",)))

EVENT = _declare(
    Status(
        "event",
        sense="an event",
        value_option="event_value",
        opposites=(
            *("cnsr", "cens", "censor", "censored", "censoring"),
            *("alive", "living", "survived", "survivor", "eventfree"),
        ),
    )
)
RESPONSE = _declare(YesNoOrNumber("response"))
CASES = Number("response")  # among the people of `OUT_OF`
OUT_OF = _declare(
    Number(
        "out_of",
        shares_with=("covariate",),
        advice_if_missing="They are peers, so their number must be known. Give 0 for a row that stands for no one.",
    )
)
AT_RISK = _declare(
    YesNo(
        "at_risk",
        sense="at risk",
        opposite_sense="those who are not at risk",
        opposites=("index", "primary", "immune"),
        picks_one_value=True,
        shares_with=("covariate", "by", "eligible", "strata", "peers"),
    )
)
TREATMENT = _declare(
    YesNo(
        "treatment",
        sense="treated",
        opposite_sense="the untreated",
        value_option="treated_value",
        opposites=("placebo", "control", "untreated", "unvaccinated", "unexposed"),
        advice_if_many=Text(
            "The treatment must be binary. If these are the arms to which whole clusters were randomised, give the "
            "column as `arm=` (--arm) in `design=ClusterRandomized(arm=..., control=...)`. Otherwise recode it as any "
            "treatment against none, or use R's lmtp: several treatment levels within a cluster are not supported."
        ),
    )
)
ELIGIBLE = _declare(
    YesNo("eligible", sense="eligible", picks_one_value=True, shares_with=("covariate", "by", "design", "strata"))
)
UPTAKE = _declare(YesNo("uptake", sense="taking the treatment", shares_with=("treatment",)))

COVARIATE = _declare(NumberOrCategory("covariate"))
SAMPLE_WEIGHT = _declare(
    Number(
        "sample_weight",
        never_negative="Weights",
        shares_with=("covariate",),
        advice_if_missing="Give a weight of 0 to someone who should count only as a peer.",
    )
)
BY = _declare(Category("by", read_as="a subgroup", shares_with=("covariate", "cluster", "folds", "sample_weight")))
# A design's arms are often its strata, or the treatment itself.
DESIGN = _declare(
    Category(
        "design",
        read_as="an arm or a probability",
        shares_with=("covariate", "treatment", "cluster", "by"),
        advice_if_missing="How treatment was assigned must be known for everyone.",
    )
)
ARM = _declare(
    NamedArms(
        "arm",
        shares_with=("covariate", "treatment", "cluster"),
        advice_if_missing="Everyone's arm must be known. If a blank means the control, fill it in.",
    )
)
IMPUTATION = _declare(Category("imputation", read_as="an imputation"))

# The columns of a rule for peers, which `Columns.uses` lists together as "peers".
_BESIDE_PEERS = ("covariate", "cluster", "by", "eligible", "strata", "person")
SHARING = _declare(Id("Sharing", singular="group", plural="groups"))
AMONG = _declare(YesNo("Among", sense="a peer"))
COORDINATES = _declare(Position("coordinate"))


def may_share_a_column(first: str, second: str) -> bool:
    """Return whether one column may have both the roles `first` and `second`."""
    return first in _shares_with(second) or second in _shares_with(first)


def _shares_with(role: str) -> tuple[str, ...]:
    if role == "peers":
        return _BESIDE_PEERS
    return TABLE[role].shares_with
