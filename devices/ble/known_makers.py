"""The makers whose own streams can be read. To add one, write its file and list it here."""

from . import movesense, polar
from .maker import Maker

MAKERS: tuple[type[Maker], ...] = (polar.Polar, movesense.Movesense)
