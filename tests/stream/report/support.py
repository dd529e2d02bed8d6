"""Scripted hypnograms."""


def epochs(plan):
    """Stages from text such as "w30 l60": half an hour awake, and an hour of light sleep."""
    names = {"w": "wake", "l": "light", "d": "deep", "r": "rem", "u": "unknown"}
    return [names[part[0]] for part in plan.split() for _ in range(round(2 * float(part[1:])))]
