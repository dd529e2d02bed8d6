"""Records for kernels, declared once as annotated classes so that mypy checks their fields.

A field is a `float`, `int`, `bool`, another record, or an array: `Annotated[F64, length]`. An array
of features has labels and a pattern for their names in place of a length. For example,
`swing: Annotated[F64, (12, 30), "{name}_{label}s"]` holds `swing_12s` and `swing_30s`.
"""

from typing import Any, ClassVar, Protocol, cast, get_args, overload

import numpy as np

from .jit import F64


class Record:
    """Only describes a layout. At run time a record is an element of a structured array."""

    dtype: ClassVar[np.dtype[Any]]

    def __init_subclass__(cls) -> None:
        fields = [(name, _format(hint)) for name, hint in cls.__annotations__.items()]
        cls.dtype = np.dtype((np.record, np.dtype(fields, align=True)))


class Records[R: Record](Protocol):
    """A one-dimensional structured array."""

    def __len__(self) -> int: ...
    def __setitem__(self, index: int, record: R) -> None: ...
    @overload
    def __getitem__(self, index: int) -> R: ...
    @overload
    def __getitem__(self, index: slice) -> Records[R]: ...


def _format(kind: Any) -> Any:
    if not hasattr(kind, "__metadata__"):
        return kind.dtype if kind in Record.__subclasses__() else kind
    array, labels = get_args(kind)[:2]
    return _format(get_args(array)[0]), labels if isinstance(labels, int) else len(labels)


def zeros[R: Record](kind: type[R], count: int = 1) -> Records[R]:
    return cast("Records[R]", np.zeros(count, kind.dtype))


def view[R: Record](values: F64, kind: type[R]) -> Records[R]:
    """The same memory as records of floats, one for each row of `values`."""
    return cast("Records[R]", np.frombuffer(values, kind.dtype))


def feature_names(kind: Any, field: str = "") -> tuple[str, ...]:
    """The name of every float in a record, in the order in which they lie in memory."""
    if hasattr(kind, "__metadata__"):
        array, labels, pattern = get_args(kind)
        names = feature_names(get_args(array)[0], field)
        return tuple(pattern.format(name=name, label=label) for label in labels for name in names)
    if kind in Record.__subclasses__():
        fields = kind.__annotations__.items()
        return tuple(name for field, hint in fields for name in feature_names(hint, field))
    return (field,)
