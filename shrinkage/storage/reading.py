"""Results from their nodes. All shapes are checked first, and no code from the file is run."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from shrinkage.likelihoods.links import LINKS
from shrinkage.storage.archive import Arrays
from shrinkage.storage.forms import FORMS
from shrinkage.storage.schema import Choice, choices
from shrinkage.storage.values import BUILDERS

#: The types of the nodes that stand for themselves, and numpy's kinds of each type of array.
PLAIN: dict[str, tuple[type, ...]] = {
    "none": (type(None),),
    "flag": (bool,),
    "number": (int, float),
    "text": (str,),
}
ARRAYS = {"float": "f", "int": "iu", "bool": "b"}


class Reader:
    """Checks the parts, and then builds them. What is shared in the file is shared again."""

    def __init__(self, parts: list[Any], arrays: Arrays) -> None:
        self._parts, self._arrays = parts, arrays
        self._lengths: list[dict[str, int]] = []
        self._ceilings: list[tuple[int, dict[str, int], str]] = []
        self._built: list[Any] = []

    def results(self, root: Any) -> Any:
        """Return the results at the root."""
        # A part refers only to earlier ones, so one pass suffices and there can be no cycle.
        for part in self._parts:
            self._lengths.append(self._checked(part["form"], part["fields"]))
        if not self._fits(root, Choice("@results", [], None), {}):
            raise ValueError("its root is not a set of results")
        for number, lengths, name in self._ceilings:
            values = self._arrays[number]
            if values.size and not 0 <= values.min() <= values.max() < lengths[name]:
                raise ValueError(
                    f"array {number} points beyond the {lengths[name]:,} that there are"
                )
        for part in self._parts:
            fields = {name: self._value(x) for name, x in part["fields"].items()}
            self._built.append(FORMS[part["form"]].make(fields))
        return self._value(root)

    def _checked(self, name: str, fields: dict[str, Any]) -> dict[str, int]:
        """Return the lengths that a part's fields agree on."""
        if name not in FORMS:
            raise ValueError(f"it names {name!r:.40}, which is no form of this format")
        wanted = {
            x: text for x, text in FORMS[name].fields.items() if x in fields or text[0] not in "?-"
        }
        if set(fields) != set(wanted):
            raise ValueError(
                f"a {name} lacks or adds the fields {sorted(set(fields) ^ set(wanted))}"
            )
        lengths: dict[str, int] = {}
        for field, text in wanted.items():
            container, allowed = choices(text)
            for node in _items(fields[field], container):
                if not any(self._fits(node, choice, lengths) for choice in allowed):
                    raise ValueError(f"{field} of a {name} is not {text}, with {lengths}")
        return lengths

    def _fits(self, node: Any, choice: Choice, lengths: dict[str, int]) -> bool:
        wanted, kind = choice.kind, node[0] if isinstance(node, list) else None
        if wanted == "value" or kind is None:
            return wanted == "value" or type(node) in PLAIN.get(wanted, ())
        if kind == "part":
            own = self._lengths[_place(node[1])]
            pairs = [x.partition("=")[::2] for x in choice.lengths]
            roles = FORMS[self._parts[node[1]]["form"]].roles.split()
            return (
                wanted[1:] in roles
                and wanted[0] == "@"
                and _agree(
                    [ours or theirs for theirs, ours in pairs], [own[x] for x, _ in pairs], lengths
                )
            )
        if kind == "array":
            shape, dtype = self._arrays.header(node[1])
            if dtype.kind not in ARRAYS.get(wanted, "") or (
                wanted == "float" and dtype != np.float64
            ):
                return False
            if choice.below is not None:
                self._ceilings.append((node[1], lengths, choice.below))
            return _agree(choice.lengths, list(shape), lengths)
        if wanted == "index":
            return kind in ("range", "index", "levels", "categories") and _agree(
                choice.lengths, [self._length(node)], lengths
            )
        if wanted == kind == "sparse":
            return _agree(choice.lengths, node[4][1:], lengths)
        return (wanted, kind) in [("number", "float"), ("link", "link")]

    def _length(self, node: Any) -> int:
        """Return the length of an index, without building it."""
        match node:
            case ["range", start, stop, step, _]:
                return len(range(start, stop, step))
            case ["array", number]:
                return self._arrays.header(number).shape[0]
            case ["list", *items]:
                return len(items)
            case ["levels", [_, first, *_]]:
                return self._length(first)
        return self._length(node[1])

    def _value(self, node: Any) -> Any:
        match node:
            case ["array", number]:
                return self._arrays[number]
            case ["part", number]:
                return self._built[_place(number)]
            case ["link", name]:
                return LINKS[name]
            case ["model", name] if FORMS[name].roles == "model":
                return FORMS[name].cls
            case [kind, *parts]:
                return BUILDERS[kind](*map(self._value, parts))
        return node


def _place(number: Any) -> int:
    if type(number) is not int or number < 0:
        raise ValueError(f"{number!r:.40} is not the number of a part")
    return number


def _items(node: Any, container: str) -> Iterator[Any]:
    if not container:
        return iter([node])
    if not isinstance(node, list) or node[0] not in (container, container.replace("list", "tuple")):
        raise ValueError(f"a {container} is missing")
    return iter(node[2::2] if container == "dict" else node[1:])


def _agree(names: list[str], found: list[int], lengths: dict[str, int]) -> bool:
    """Say whether lengths match those seen so far under their names, and record new ones."""
    return len(names) == len(found) and all(
        name == "*" or (int(name) if name.isdigit() else lengths.setdefault(name, length)) == length
        for name, length in zip(names, found, strict=True)
    )
