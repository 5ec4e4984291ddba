"""The manual's Python and the example run as written."""

import re
import subprocess
import sys

import pytest
from conftest import EXAMPLES


def run(folder, *arguments):
    line = [sys.executable, "-W", "error::UserWarning", *arguments]
    done = subprocess.run(line, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("page", ["README.md", "docs/guides/python.md"])
def test_a_page_s_code_runs(page, tmp_path):
    blocks = re.findall(r"```python\n(.*?)```", (EXAMPLES.parent / page).read_text(), re.DOTALL)
    (tmp_path / "examples").symlink_to(EXAMPLES)
    assert run(tmp_path, "-c", "\n".join(blocks))


def test_the_example_runs(tmp_path):
    assert "beta" in run(tmp_path, EXAMPLES / "python/outbreak.py", "results")
    assert (tmp_path / "results/forecast.png").stat().st_size > 10_000
