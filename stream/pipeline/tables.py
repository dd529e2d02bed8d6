"""Events as flat rows and columns, for CSV files and data frames."""

from collections.abc import Iterable
from typing import Any, get_args

import msgspec
import numpy as np
from numpy.typing import NDArray

from ...dsp.stages import STAGES
from ..events import SPECTRUM_ORDER, Event

_SPREAD = {
    "probabilities": [f"p_{stage}" for stage in STAGES],
    "coefficients": [f"a{k + 1}" for k in range(SPECTRUM_ORDER)],
}


def row(event: Event) -> dict[str, Any]:
    """Its fields without `v`. Each probability and each coefficient gets its own."""
    fields = msgspec.structs.asdict(event)
    del fields["v"]
    fields |= {f"p_{stage}": p for stage, p in fields.pop("probabilities", {}).items()}
    fields |= {f"a{k}": a for k, a in enumerate(fields.pop("coefficients", ()), 1)}
    return fields


def columns(kind: type[Event], events: Iterable[Event]) -> dict[str, NDArray[Any]]:
    """One array for each name of `row`, even without events. A missing number is NaN."""
    dtypes: dict[str, type] = {}
    for field in msgspec.structs.fields(kind):
        if field.name in _SPREAD:
            dtypes |= dict.fromkeys(_SPREAD[field.name], float)
        elif field.type in (int, bool):
            dtypes[field.name] = field.type
        else:
            dtypes[field.name] = (
                float if {float, int} & {field.type, *get_args(field.type)} else object
            )
    del dtypes["v"]
    rows = [row(event) for event in events if type(event) is kind]
    return {name: np.array([r[name] for r in rows], dtype) for name, dtype in dtypes.items()}
