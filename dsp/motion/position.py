"""How the sleeper lies, from the direction of gravity."""

import math
from typing import Literal

Position = Literal["back", "front", "left", "right", "upright", "unknown"]

_GRAVITY_MG = (600.0, 1400.0)  # a mean outside this range is not gravity alone
_UPRIGHT = math.cos(math.radians(45))
_CLEARLY_UPRIGHT = math.cos(math.radians(35))
_MAX_VOTES = 3  # so few that a strap which is put on again the other way is soon noticed


def is_upright(x_mg: float, y_mg: float, z_mg: float, cosine: float = _UPRIGHT) -> bool:
    """Nobody stands on their head, so this holds whichever way up the strap is worn."""
    size_mg = math.hypot(x_mg, y_mg, z_mg)
    return _GRAVITY_MG[0] < size_mg < _GRAVITY_MG[1] and abs(y_mg) > cosine * size_mg


class PositionTracker:
    """A strap worn upside down negates x and y. The sign of y while upright gives that away."""

    def __init__(self) -> None:
        self._votes = 0  # above 0: the right way up

    def push(self, x_mg: float, y_mg: float, z_mg: float, upside_down: bool | None) -> Position:
        """Takes a step's mean acceleration, and how the strap is worn if the user has said so."""
        if is_upright(x_mg, y_mg, z_mg, _CLEARLY_UPRIGHT):
            self._votes = max(-_MAX_VOTES, min(self._votes + (1 if y_mg > 0 else -1), _MAX_VOTES))
        if is_upright(x_mg, y_mg, z_mg):
            return "upright"
        if not _GRAVITY_MG[0] < math.hypot(x_mg, y_mg, z_mg) < _GRAVITY_MG[1]:
            return "unknown"
        if abs(z_mg) >= abs(x_mg):
            return "back" if z_mg > 0 else "front"
        if upside_down is None and not self._votes:
            return "unknown"
        flipped = self._votes < 0 if upside_down is None else upside_down
        return "left" if (x_mg < 0) != flipped else "right"
