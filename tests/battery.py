"""The cases that the common battery runs: every model, and each of its algorithms."""

import inspect
from dataclasses import dataclass, field

import numpy as np

import shrinkage as sh

Y = np.array([-2, -0.5, 0.3, 1, 4, 6])
SE = np.array([1, 0.5, 1, 0.7, 1, 2])
LABELS = list("abcdef")


@dataclass(frozen=True)
class Case:
    model: type
    options: dict = field(default_factory=dict)
    fit_options: dict = field(default_factory=dict)

    def __str__(self):
        choices = [*self.options.values(), *self.fit_options.values()]
        return "-".join([self.model.__name__, *map(str, choices)])

    def finish(self, model):
        seed = {"rng": 1} if "rng" in inspect.signature(model.fit).parameters else {}
        return model.fit(**seed, **self.fit_options)

    def fit(self, y=Y, se=SE, **arguments):
        return self.finish(self.model(y, se, **self.options | arguments))

    def fit_from(self, source, *data, **arguments):
        return self.finish(getattr(self.model, source)(*data, **self.options | arguments))


CASES = [
    *(Case(sh.NormalNormal, {}, {"method": x}) for x in ["reml", "ml", "moments", "dl", "pm"]),
    Case(sh.NormalNormal, {"target": 0}),
    Case(sh.ProductPartition),
    Case(sh.ProductPartition, {}, {"method": "exact"}),
]
