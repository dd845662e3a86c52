import re
import subprocess
import sys
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[1] / "docs"
EXAMPLES = {
    page.name: "\n".join(blocks)
    for page in sorted(DOCS.glob("*.md"))
    if (blocks := re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL))
}


@pytest.mark.parametrize(
    "page",
    [
        page if page == "extending.md" else pytest.param(page, marks=pytest.mark.slow)
        for page in EXAMPLES
    ],
)
def test_examples_run(page):
    done = subprocess.run([sys.executable, "-c", EXAMPLES[page]], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
def test_the_gallery_is_drawn(tmp_path):
    subprocess.run([sys.executable, DOCS / "gallery.py", tmp_path], check=True)
    assert {path.name for path in tmp_path.iterdir()} == {
        path.name for path in (DOCS / "figures").iterdir()
    }
