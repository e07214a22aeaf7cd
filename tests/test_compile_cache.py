"""A read-only install with no home. A file in each folder's place stops even root from writing there."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import npsaci_r

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="The folder's safety rests on POSIX modes.")
CODE = (
    "import numpy as np; from npsaci_r.learners.regression.candidates import histograms; "
    "assert histograms(np.zeros((1, 2), np.uint8), np.ones(2))[0, 0] == 2"
)


@pytest.fixture
def run(tmp_path):
    shutil.copytree(Path(npsaci_r.__file__).parent, tmp_path / "npsaci_r", ignore=shutil.ignore_patterns("__pycache__"))
    for package in list(tmp_path.glob("**/__init__.py")):
        (package.parent / "__pycache__").touch()
    (tmp_path / "home").touch()
    variables = {name: value for name, value in os.environ.items() if name not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    variables |= {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path), "PYTHONPATH": str(tmp_path)}
    return lambda code: subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=variables, check=True)


@pytest.mark.parametrize("before", ["", "import numba; "])
def test_compiled_code_goes_to_a_private_folder(run, tmp_path, before):
    run(before + CODE)
    (folder,) = tmp_path.glob("npsaci_r-numba-*")
    assert folder.stat().st_mode & 0o777 == 0o700 and list(folder.glob("**/*.nbi"))


@pytest.mark.parametrize("planted", ["open folder", "link"])
def test_a_folder_that_others_could_fill_is_not_used(run, tmp_path, planted):
    folder = tmp_path / f"npsaci_r-numba-{os.geteuid()}"
    if planted == "link":
        (tmp_path / "elsewhere").mkdir(mode=0o700)
        folder.symlink_to(tmp_path / "elsewhere")
    else:
        folder.mkdir()
        folder.chmod(0o777)
    run(CODE)
    assert not list(folder.iterdir())
