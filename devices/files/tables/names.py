"""What a column's name says about its content and its unit."""

import re
import unicodedata

from ..channels import is_ecg
from ..options import plain_unit

_UNITS = {
    "s": "s sec secs second seconds sekunden",
    "ms": "ms msec msecs millis millisecond milliseconds millisekunden",
    "us": "us usec micros microsecond microseconds",
    "ns": "ns nanos nanosecond nanoseconds",
    "min": "min mins minute minutes",
    "h": "h hour hours",
    "1/1024 s": "1024ths",
    "v": "v volt volts",
    "mv": "mv mvolts millivolt millivolts",
    "uv": "uv microvolt microvolts",
    "": "in bpm counts hh mm ss mmm hhmmss",
}
_UNIT_OF = {word: unit for unit, words in _UNITS.items() for word in words.split()}
_ROLES = {
    "rr": r"(rr|rtor|nn|ibi|rri|nni|ppi?|interbeat|beattobeat)?(intervall?[se]?)?(data|values?)?"
    r"|rr1|ibi1|(rri?|ibi)(intervals?)?samples",
    "beats": r"((heart)?beats?|(ecg)?r?peaks?|rwaves?|qrs)(times?|timestamps?|samples?|index)?"
    r"|rtimes?",
    "hr": r"(hr|heartrate|pulse(rate)?|herzfrequenz|puls|beatsperminute)(values?|1|count|beats)?"
    r"|pr",
    "time": r"(phone|sensor|device|unix|epoch|utc|local|iso|elapsed|relative|sample|start)?"
    r"(t|ts|times?|timestamps?|date|datetime|clock|zeit|zeitstempel|uhrzeit|datum|temps|heure)"
    r"(utc|local|unix|iso|elapsed)?|elapsed|unix|sincestart|onset",
    "index": r"index|idx|n|no|nr|row|id|count|counter|seq|nseq|sample(index|number|no|nr)"
    r"|unnamed0\d?",
    "value": r"(raw|adc)?(values?|samples?|signal|data|reading|raw|adc|voltage|amplitude|y)"
    r"|(exg)?ch(annel)?\d\d?",
}
# What Apple, Samsung and Shimmer put around a name.
_MAKERS_PARTS = re.compile(r"^HK\w+Identifier|^com\.[\w.]+\.|^\w*_(?=Timestamp)|_(UN)?CAL\b")


def _words(name: str) -> list[str]:
    name = re.sub(r"(?i)\b([muµ\u03bc]) v\b", r"\1V", unicodedata.normalize("NFKC", name))
    name = _MAKERS_PARTS.sub("", name)
    name = re.sub(r"1/1024( ?s[a-z]*)?", " 1024ths ", name)
    name = re.sub(r"(?<=[a-z])(?=(Ms|Ns|Sec|Seconds|Millis)$)", " ", name.strip())
    # A wrong guess at the code page leaves some other sign where the micro sign was.
    name = re.sub(r"[^\x00-\x7f]{1,2}(?=V\b)", "u", name)
    return re.findall(r"[^\W_]+", plain_unit(name))


def split_unit(name: str) -> tuple[str, str | None]:
    """`RR Interval in seconds` is `rrinterval` in `s`."""
    words = _words(name)
    units = [unit for word in words if (unit := _UNIT_OF.get(word))]
    return "".join(word for word in words if word not in _UNIT_OF), units[-1] if units else None


def role(name: str) -> str | None:
    """One of ecg, rr, beats, hr, time, index and value (a signal of no stated kind), or None."""
    if len(name) > 60:
        return None
    bare, unit = split_unit(name)
    if not bare:
        if unit is None:
            return "hr" if "bpm" in _words(name) else None
        return "value" if unit.endswith("v") else "time"
    if bare in ("data", "value", "values"):
        return "hr" if "bpm" in _words(name) else "value"
    for found, pattern in _ROLES.items():
        if re.fullmatch(pattern, bare):
            return found
    outside = re.sub(r"\s[(\[].*", "", name)  # `ECG (.5 - 35 Hz)`, `Time (UTC+1)`
    if outside != name and role(outside) in ("time", "hr"):
        return role(outside)
    words = [word for word in _words(name) if word not in _UNIT_OF]
    sentence = len(words) > 3 and len(outside.split()) > 2
    return "ecg" if not sentence and is_ecg(" ".join(words)) else None
