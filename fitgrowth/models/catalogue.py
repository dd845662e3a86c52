"""The built-in models, by the names that the command uses."""

from dataclasses import fields
from typing import Any

from fitgrowth.census.table.headers import fold
from fitgrowth.errors import FitError, unknown
from fitgrowth.models.aikman_watkinson import AikmanWatkinson
from fitgrowth.models.asymmetry import Asymmetry
from fitgrowth.models.base import Model
from fitgrowth.models.dercole import Dercole
from fitgrowth.models.hara import Hara
from fitgrowth.models.neighbourhood import Neighbourhood
from fitgrowth.models.richards import Richards
from fitgrowth.models.takada_iwasa import TakadaIwasa

GROWTH_MODELS: dict[str, Any] = {
    "richards": Richards,
    "asymmetry": Asymmetry,
    "neighbourhood": Neighbourhood,
    "hara": Hara,
    "takada-iwasa": TakadaIwasa,
    "aikman-watkinson": AikmanWatkinson,
}
MODELS = GROWTH_MODELS | {"dercole": Dercole}


def named_model(name: str, **settings: Any) -> Model:
    """Return the model `name`, in the form that the settings other than None choose."""
    kinds = {fold(key): kind for key, kind in MODELS.items()}
    if fold(name) not in kinds:
        raise FitError(unknown("model", name, MODELS))
    kind = kinds[fold(name)]
    given = {key: value for key, value in settings.items() if value is not None}
    for key in given.keys() - {field.name for field in fields(kind)}:
        raise FitError(f"{kind.__name__} has no setting {key}=. Leave it out.")
    return kind(**given)
