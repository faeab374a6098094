"""Normal estimates on the scale of any link."""

from dataclasses import dataclass

from shrinkage._typing import Floats
from shrinkage.likelihoods.base import NormalErrors
from shrinkage.likelihoods.links import Link


@dataclass(frozen=True)
class LinkedNormal(NormalErrors):
    """Estimates `y` of working values, which the user sees through a `link`."""

    y: Floats
    se: Floats
    link: Link = Link()  # noqa: RUF009

    name = "normal"
