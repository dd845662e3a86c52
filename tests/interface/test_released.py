import json
from pathlib import Path

import pytest

from tests.interface.describe import interface

RELEASES = sorted(Path(__file__).parent.glob("*.json"))


def breaks(old, new):
    """What would stop a call that was written for the `old` arguments."""
    gained_a_default = {a: a.partition("=")[0] for a in new if a.partition("=")[0] in old}
    new = [gained_a_default.get(argument, argument) for argument in new]
    places = [argument for argument in old if argument.startswith("positional")]
    moved = places if new[: len(places)] != places else []
    required = [a for a in new if "=" not in a and not a.startswith("var_") and a not in old]
    return sorted({*moved, *required, *(set(old) - set(new))})


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_all_that_was_released_is_still_there(release):
    released, now = json.loads(release.read_text()), interface()
    assert {"fit", "Fit.loglik", "plot.growth", "fitgrowth fit --by"} <= released.keys()
    assert [name for name in released if name not in now] == []
    assert {
        name: found for name, old in released.items() if (found := breaks(old, now[name]))
    } == {}


@pytest.mark.parametrize(
    ("new", "broken"),
    [
        (["positional a", "positional b=1", "keyword_only c=2", "keyword_only d=3"], False),
        (["positional a=0", "positional b=1", "keyword_only c=2"], False),
        (["positional a", "positional b", "keyword_only c=2"], True),
        (["positional a", "positional b=1"], True),
        (["positional a", "positional b=1", "keyword_only c=5"], True),
        (["positional a", "positional d=0", "positional b=1", "keyword_only c=2"], True),
        (["positional a", "positional b=1", "keyword_only c=2", "keyword_only d"], True),
    ],
)
def test_only_an_added_option_or_default_is_no_break(new, broken):
    assert bool(breaks(["positional a", "positional b=1", "keyword_only c=2"], new)) == broken
