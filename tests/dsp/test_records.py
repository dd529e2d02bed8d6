from typing import Annotated

import numpy as np

from somnobeat.dsp.jit import F64
from somnobeat.dsp.records import Record, Records, feature_names, view


class Span(Record):
    low: float
    high: float


class Row(Record):
    level: float
    spans: Annotated[Records[Span], (30, 90), "{name}_in_{label}s"]
    power: Annotated[F64, (8, 16), "{name}_{label}mhz"]


def test_a_field_is_stored_in_the_column_that_has_its_name():
    values = np.zeros((2, 7))
    row = view(values, Row)[1]
    row.level, row.spans[1].low, row.power[0] = 1, 2, 3
    named = zip(feature_names(Row), values[1], strict=True)
    filled = {name: value for name, value in named if value}
    assert filled == {"level": 1, "low_in_90s": 2, "power_8mhz": 3}
