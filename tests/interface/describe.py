"""The public interface as data: each name, member, argument and flag.

At a release, `python -m tests.interface.describe > tests/interface/COMMIT.json` freezes it.
"""

import inspect
import json
import re

import typer

import fitgrowth as fg
from fitgrowth.cli import app

MADE_BY_THE_PACKAGE = {"Effects", "Fit", "Plan", "Posterior", "Projection"}
"""Their constructors take objects that have no public name."""


def arguments(function):
    return [
        f"{p.kind.name.lower()} {p.name}" + ("" if p.default is p.empty else f"={p.default!r}")
        for p in inspect.signature(function).parameters.values()
        if not p.name.startswith("_")
    ]


def members(kind):
    """Those of the class, and those that its methods give an instance."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("fitgrowth")]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    for base in ours:
        names |= set(re.findall(r"\bself\.(\w+)(?=[\w., ]*(?::.*)? = )", inspect.getsource(base)))
    return sorted(name for name in names if not name.startswith("_"))


def describe(name, thing):
    if inspect.ismodule(thing):
        for key, value in vars(thing).items():
            if not key.startswith("_") and getattr(value, "__module__", "") == thing.__name__:
                yield from describe(f"{name}.{key}", value)
    elif inspect.isclass(thing):
        bare = issubclass(thing, Exception) or name in MADE_BY_THE_PACKAGE
        yield name, [] if bare else arguments(thing)
        for base in thing.__mro__[1:-1]:
            if base.__name__ in fg.__all__ or base.__module__ == "builtins":
                yield f"{name} is a {base.__name__}", []
        for member in members(thing):
            yield from describe(f"{name}.{member}", getattr(thing, member, None))
    else:
        yield name, arguments(thing) if inspect.isfunction(thing) or inspect.ismethod(thing) else []


def interface():
    found = dict(pair for name in fg.__all__ for pair in describe(name, getattr(fg, name)))
    root = typer.main.get_command(app)
    for name, command in {"": root, **root.commands}.items():
        for option in command.params:
            for flag in option.opts + option.secondary_opts:
                usual = "" if option.required else f"={option.default!r}"
                found[f"fitgrowth {name} {flag}"] = [f"keyword_only value{usual}"]
    return found


if __name__ == "__main__":
    print("{", ",\n".join(json.dumps({k: v})[1:-1] for k, v in interface().items()), "}", sep="\n")
