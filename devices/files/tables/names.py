"""What a column's name says about its content and its unit."""

import re
import unicodedata

from ..channels import is_ecg
from ..options import plain_unit

TICK_RATES_HZ = (128, 256, 512, 1024)
"""Sensors count time in these fractions of a second."""
_UNITS = {
    "s": "s sec secs second seconds sekunden secondes segundos",
    "ms": "ms msec msecs millis millisecond milliseconds millisekunden",
    "us": "us usec micros microsecond microseconds",
    "ns": "ns nanos nanosecond nanoseconds",
    "min": "min mins minute minutes minuten minutos",
    "h": "h hrs hour hours stunden heures horas",
    **{f"1/{rate} s": f"{rate}ths" for rate in TICK_RATES_HZ},
    "v": "v volt volts",
    "mv": "mv mvolts millivolt millivolts",
    "uv": "uv microvolt microvolts",
    "bpm": "bpm",
    "": "in counts hh mm ss mmm hhmmss",
}
OF_SAMPLES = re.compile("(?i)sample|ind[ei]|idx|locs")
"""Found in the names of beats and intervals that are counted in samples."""
_UNIT_OF = {word: unit for unit, words in _UNITS.items() for word in words.split()}
_ROLES = {
    "rr": r"(rr|rtor|nn|ibi|rri|nni|ppi?|interbeat|beattobeat)?(intervall?[se]?)?(data|values?)?"
    r"|rr1|ibi1|(rri?|ibi)(intervals?)?samples",
    "beats": r"((heart)?beats?|(ecg)?r?peaks?|rwaves?|qrs)"
    r"(times?|timestamps?|samples?|index|indices|idx|locs)?|rtimes?|rlocs",
    "hr": r"(hr|heartrate|pulse(rate)?|herzfrequenz|puls|beatsperminute)(values?|1|count|beats)?"
    r"|pr|fr[eé][cq]u\w+card\w+|hartslag|syke|tętno|пульс|心率|心拍数",
    "time": r"(phone|sensor|device|unix|epoch|utc|local|iso|elapsed|relative|sample|start)?"
    r"(t|ts|times?|timestamps?|date|datetime|clock|zeit|zeitstempel|uhrzeit|datum|temps|heure)"
    r"(utc|local|unix|iso|elapsed)?|elapsed|unix|sincestart|onset",
    "index": r"index|idx|n|no|nr|row|id|count|counter|seq|nseq|sample(index|number|no|nr)"
    r"|unnamed0\d?",
    "value": r"(raw|adc)?(values?|samples?|signal|data|reading|raw|adc|voltage|amplitude|y)"
    r"|(exg)?ch(annel)?\d\d?|val|wert|valor|valeur|measurement|payload|state",
}
# Words that suggest a role within a longer name, and words that speak against it.
_HINTS = {
    "rr": r"\b(rr[is]?|r r|ibi|bbi|nn|beat interval|heart period)\b",
    "hr": r"\b(hr|hf|fc|heart ?rate|pulse?)\b",
}
_DERIVED = r"\b(m[ai][xn]|sd|std|zone|rest|walk|recov|target|varia|qual|conf|err|resp|breath)"
# What Apple, Samsung and Shimmer put around a name.
_MAKERS_PARTS = re.compile(r"^HK\w+Identifier|^com\.[\w.]+\.|^\w*_(?=Timestamp)|_(UN)?CAL\b")


def _words(name: str) -> list[str]:
    name = re.sub(r"(?i)\b([muµ\u03bc]) v\b", r"\1V", unicodedata.normalize("NFKC", name))
    name = _MAKERS_PARTS.sub("", name)
    name = re.sub(r"(?:\b[1s]/|_(?=1024\b))(128|256|512|1024)( ?s[a-z]*)?", r" \1ths ", name)
    name = re.sub(r"(?i)(\b(1|s|count|beats))?/min\b", " bpm ", name)
    name = re.sub(r"(?<=[a-z])(?=(Ms|Ns|Sec|Seconds|Millis|Min|Bpm)$)", " ", name.strip())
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
    if unit == "bpm" and bare in ("", "data", "value", "values"):
        return None if "min" in _words(name) else "hr"  # `Min (count/min)` is a minimum
    if not bare:
        return unit and ("value" if unit.endswith("v") else "time")
    if bare in ("data", "value", "values"):
        return "value"
    for found, pattern in _ROLES.items():
        if re.fullmatch(pattern, bare):
            return found
    outside = re.sub(r"\s[(\[].*", "", name)  # `ECG (.5 - 35 Hz)`, `Time (UTC+1)`
    if outside != name and role(outside) in ("time", "hr"):
        return role(outside)
    words = [word for word in _words(name) if word not in _UNIT_OF]
    sentence = len(words) > 3 and len(outside.split()) > 2
    return "ecg" if not sentence and is_ecg(" ".join(words)) else None


def loose_role(name: str) -> str | None:
    """rr or hr, for a name such as `Polar H10 HR` that may mean it. Its values must confirm it."""
    text = " ".join(_words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200])))
    hinted = (kind for kind, pattern in _HINTS.items() if re.search(pattern, text))
    return None if re.search(_DERIVED, text) else next(hinted, None)
