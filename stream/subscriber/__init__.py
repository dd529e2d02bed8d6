"""The client side: a monitor's events, typed, once each and in order."""

from .client import Subscriber
from .follower import Missed

__all__ = ["Missed", "Subscriber"]
