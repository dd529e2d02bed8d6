"""The live page. `server.WebPage` is the output; importing this package alone stays light."""

from importlib.util import find_spec
from pathlib import Path

ASSETS = Path(__file__).parent / "assets"


def plotly_js() -> Path:
    """The plotting library as the plotly package ships it, found without importing the package."""
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("No module named 'plotly'", name="plotly")
    return Path(spec.origin).parent / "package_data" / "plotly.min.js"
