"""What the user may choose about the analysis."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from ...dsp.sleep.model import Model, load_model


@dataclass(frozen=True)
class Settings:
    detector: str = "default"
    model: Path | str | None = None
    apen_m: int = 8
    pd2: bool = False

    @cached_property
    def weights(self) -> Model:
        """Read once: tomorrow's night must not depend on the file still being there."""
        return load_model(self.model)
