"""The RDS reader against R's own text for the same values, on seeded frames with and without ALTREP."""

import numpy as np
import pandas as pd
import pytest

import npsaci_r as nps
from tests.helpers import run_r

FRAMES = """
for (seed in 1:3) {
  set.seed(seed); n <- 40
  holes <- function(x) replace(x, sample(n, 3), NA)
  d <- data.frame(
    real = holes(rnorm(n) * 10^sample(-8:8, n, TRUE)), whole = holes(sample(-1e6:1e6, n)), flag = holes(runif(n) < 0.5),
    text = holes(sample(c("a", "b c", "caf\\u00e9"), n, TRUE)), level = holes(factor(sample(letters[1:4], n, TRUE))),
    day = holes(as.Date("2021-01-01") + sample(900, n))
  )
  d$sequence <- seed + 1:n; d$compact <- 1:n; d$compact_real <- as.numeric(1:n); d$sorted <- sort(runif(n))
  d$text_whole <- as.character(holes(sample(c(1:50, 100000L), n)))
  d$text_long <- as.character(4001234567890000 + sample(200, n))
  d$text_real <- as.character(c(1e5, 1e15, 1e-5, 0.1 + 0.2, 1e5 + 0.1, 123456789012, round(rnorm(n - 6) * 1000, 2)))
  for (version in 3:2) saveRDS(d, sprintf("%d-%d.rds", seed, version), version = version)
  d[] <- lapply(d, function(x) if (is.numeric(x)) ifelse(is.na(x), NA, sprintf("%.17g", x)) else as.character(x))
  write.csv(d, sprintf("%d.csv", seed), row.names = FALSE, fileEncoding = "UTF-8")
}"""


@pytest.mark.r
def test_every_column_is_read_as_r_reads_it(tmp_path, monkeypatch):
    monkeypatch.setenv("LC_ALL", "C.UTF-8")
    (tmp_path / "frames.R").write_text(FRAMES)
    run_r("source('frames.R')", tmp_path)
    paths = sorted(tmp_path.glob("*.rds"))
    assert len(paths) == 6
    for path in paths:
        expected, found = pd.read_csv(tmp_path / f"{path.name[0]}.csv", dtype=str), nps.read_data(path)
        for name, text in expected.items():
            assert found[name].isna().tolist() == text.isna().tolist(), name
            ours, text = found[name].dropna(), text.dropna()
            if name.startswith(("text", "level", "day", "flag")):
                assert ours.astype(str).str.upper().tolist() == text.str.upper().tolist(), name
            else:
                np.testing.assert_array_equal(ours.astype(float), list(map(float, text)), err_msg=name)
