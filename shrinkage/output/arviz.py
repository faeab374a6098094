"""Chains as ArviZ holds them. ArviZ is an extra, and is imported on first use."""

from typing import Any

import pandas as pd

from shrinkage._typing import Floats


def inference_data(per_unit: dict[str, Floats], whole: dict[str, Floats], labels: pd.Index) -> Any:
    """Wrap draws that are chains by draws by units, and others that are chains by draws."""
    try:
        import arviz
    except ImportError as error:
        raise ImportError("to_arviz needs ArviZ: pip install arviz") from error
    names = {
        "coords": {"unit": _distinct(labels)},
        "dims": {name: ["unit"] for name in per_unit},
    }
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(posterior=per_unit | whole, **names)
    return arviz.from_dict({"posterior": per_unit | whole}, **names)


def _distinct(labels: pd.Index) -> list[Any]:
    """Return unique labels, as ArviZ needs. Repeats are numbered: Smith, Smith (2)."""
    if labels.is_unique and labels.nlevels == 1 and not labels.hasnans:
        return labels.tolist()
    names = pd.Series([str(x) for x in labels])
    while (repeated := names.duplicated()).any():
        names[repeated] += " (" + (names.groupby(names).cumcount() + 1).astype(str) + ")"
    return names.tolist()
