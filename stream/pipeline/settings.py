"""What the user may choose about the analysis."""

import os
import zipfile
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from ...devices.errors import wrong_kind
from ...dsp.patterns.arousal_model import ArousalModel, load_arousal_model
from ...dsp.sleep.model import Model, load_model


@dataclass(frozen=True)
class Settings:
    detector: str = "default"
    model: Path | str | None = None
    apen_m: int = 8
    pd2: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.model, str | os.PathLike | None):
            raise wrong_kind("model", self.model, "a file's path")

    @property
    def weights(self) -> Model:
        return self._models[0]

    @property
    def arousal_weights(self) -> ArousalModel:
        return self._models[1]

    @cached_property
    def _models(self) -> tuple[Model, ArousalModel]:
        """Read once: tomorrow's night must not depend on the file still being there."""
        path = None if self.model is None else Path(self.model)
        names = _array_names(path) if path else []
        has_arousals = "about.npy" in names
        has_no_other = has_arousals and not any("/" in name for name in names)
        return (
            load_model(None if has_no_other else path),
            load_arousal_model(path if has_arousals else None),
        )


def _array_names(path: Path) -> list[str]:
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.namelist()
    except OSError, RuntimeError, ValueError, zipfile.BadZipFile:
        return []  # `load_model` says what is wrong with the file
