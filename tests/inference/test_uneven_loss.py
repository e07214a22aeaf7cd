"""Where events are few, a risk's interval rests on the people whom its own arm kept."""

import numpy as np
import pandas as pd
import pytest

import npsaci_r as nps

pytestmark = pytest.mark.filterwarnings("ignore::npsaci_r.NpsaciWarning")


@pytest.mark.parametrize("small_trial", [True, False])
@pytest.mark.parametrize("loss", ["missing", "censored"])
def test_no_events_among_the_few_who_remain(loss, small_trial):
    data = pd.DataFrame({"village": np.repeat(np.arange(40), 30), "place": np.tile(np.arange(30), 40)})
    data["treated"] = data.village % 2
    data["ill"] = ((data.village % 4 == 0) & (data.place == 0)).astype(float)
    is_lost = (data.treated == 1) & (data.place >= 5)
    if loss == "missing":
        data["ill"] = data.ill.mask(is_lost)
        outcome = {"response": "ill", "missing": "adjust"}
    else:
        data["time"] = np.where(is_lost, 0.1, 2 - 1.5 * data.ill)
        outcome = {"time": "time", "event": "ill", "outcome": nps.Risk(1)}
    options = {"learners": "native", "folds": 2, "bootstrap": 200, "seed": 1, "small_trial": small_trial}
    result = nps.estimate(
        data, cluster="village", treatment="treated", design=nps.ClusterRandomized(), **outcome, **options
    )

    exact_limit = 1 - 0.025 ** (1 / 100)  # for no events in 100 people
    for table in (result.table, result.unadjusted()):
        assert table.query("estimand == 'mu' and theta == 1").PCU.item() == pytest.approx(exact_limit, rel=0.1)
