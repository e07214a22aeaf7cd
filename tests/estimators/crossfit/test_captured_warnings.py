import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

from npsaci_r.estimators.crossfit.nuisance.captured_warnings import captured_warnings


def test_each_thread_hears_its_own_warnings_alone():
    together, first_has_left = threading.Barrier(2), threading.Event()
    before = list(warnings.filters), warnings.showwarning

    def fit(name):
        with captured_warnings() as said:
            together.wait(30)
            warnings.warn(name, stacklevel=1)
            together.wait(30)
            if name == "second":
                first_has_left.wait(30)
                warnings.warn("later", stacklevel=1)
        first_has_left.set()
        return said

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(fit, ["first", "second"])) == [["first"], ["second", "later"]]
    assert (warnings.filters, warnings.showwarning) == before


def test_a_thread_that_is_not_listening_still_warns():
    with pytest.warns(UserWarning, match="elsewhere"), captured_warnings() as said, ThreadPoolExecutor(1) as pool:
        pool.submit(warnings.warn, "elsewhere").result()
    assert said == []
