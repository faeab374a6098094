"""The language in which `forms` describes what a file may hold.

A field's type is one or more of these, joined by ``|``:

- ``none``, ``flag``, ``number``, ``text``, ``link``, or ``value`` for anything.
- An array, such as ``float[n,k]``, ``int[n]`` or ``bool[n]``. A name stands for one length
  throughout a part, and ``*`` for any. ``int[n]<k`` has values from 0 to k - 1.
- ``index[n]`` for pandas labels, and ``sparse[n,k]`` for a CSR matrix.
- Another part by its role, such as ``@posterior(n)``: its n is this part's n. In ``(n=m)`` it is m.
- ``list:`` or ``dict:`` before all of the rest, for any number of such values.
- ``?`` before everything, if a file may lack the field. The class's default then serves.
- ``-`` before everything, if only files of earlier formats have the field.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

PATTERN = re.compile(r"(@?\w+)(?:[\[(](.*)[\])])?(?:<(\w+))?")


class Choice(NamedTuple):
    """One of the types that a field allows."""

    kind: str
    lengths: list[str]
    below: str | None


def choices(text: str) -> tuple[str, list[Choice]]:
    """Return a field's container, or "", and the types of what it holds."""
    container, _, rest = text.lstrip("?-").rpartition(":")
    found = [PATTERN.fullmatch(x) for x in rest.split("|")]
    return container, [Choice(x[1], x[2].split(",") if x[2] else [], x[3]) for x in found if x]


@dataclass(frozen=True)
class Form:
    """A kind of part: its name and fields in a file, and the class that stands for it today.

    Attributes
    ----------
    name : str
    roles : str
        Where it can be used, parted by spaces.
    cls : type
    fields : mapping
        Each field's type.
    attributes : mapping
        The class's names for fields, where they differ.
    build : callable, optional
        Given the attributes by name, it returns the object; by default the class does.
    holds : callable, optional
        Given the object, it says whether its values agree in ways that shapes cannot show.
    when : callable, optional
        Given an object of a class that has several forms, it says whether this is the one.
    parts : callable, optional
        Given the object, it returns the fields, where those are not its attributes.
    """

    name: str
    roles: str
    cls: type
    fields: Mapping[str, str]
    attributes: Mapping[str, str] = field(default_factory=dict)
    build: Callable[..., Any] | None = None
    holds: Callable[[Any], Any] | None = None
    when: Callable[[Any], bool] | None = None
    parts: Callable[[Any], dict[str, Any]] | None = None

    def read(self, value: Any) -> dict[str, Any]:
        """Return an object's fields."""
        if self.parts is not None:
            return self.parts(value)
        return {
            name: getattr(value, self.attributes.get(name, name))
            for name, x in self.fields.items()
            if x[0] != "-"
        }

    def make(self, values: Mapping[str, Any]) -> Any:
        """Return the object with these fields."""
        made = (self.build or self.cls)(**{self.attributes.get(k, k): x for k, x in values.items()})
        if self.holds is not None and not self.holds(made):
            raise ValueError(f"the values of a {self.name} contradict one another")
        return made


def fields_of(text: str) -> dict[str, str]:
    """Read ``"a,b=float[n] c=number"``."""
    pairs = (entry.split("=", 1) for entry in text.split())
    return {name: kind for names, kind in pairs for name in names.split(",")}


FORMS: dict[str, Form] = {}


def declare(
    name: str,
    roles: str,
    cls: type,
    text: str,
    /,
    *,
    build: Callable[..., Any] | None = None,
    holds: Callable[[Any], Any] | None = None,
    when: Callable[[Any], bool] | None = None,
    parts: Callable[[Any], dict[str, Any]] | None = None,
    **attributes: str,
) -> None:
    """Declare a `Form`, whose fields are a `text` in the language above."""
    FORMS[name] = Form(name, roles, cls, fields_of(text), attributes, build, holds, when, parts)
