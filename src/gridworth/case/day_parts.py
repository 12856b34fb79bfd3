"""The time of day of each row of profiles, from the hours or numbered periods beside its date."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence

_IN_A_DAY = (24, 48, 96, 144, 288)
_NUMBER = re.compile(r"\d{1,8}([.,]\d*)?", re.ASCII)
_ENDING = ("hourending", "he", "period")


def from_numbers(
    heading: str, texts: Sequence[str], minutes: Sequence[str] | None, days: Sequence[str]
) -> list[str] | None:
    """`heading` is squeezed. A row that has no time gets '?'; None if no row has one."""
    numbers = [float(t.replace(",", ".")) if _NUMBER.fullmatch(t) else None for t in texts]
    known = [each for each in numbers if each is not None]
    if not known:
        return None
    if max(known) > 24:
        return _periods(numbers, days)
    if any(each % 1 for each in known):
        per = 1440 if heading == "time" and max(known) <= 1 else 60
        return ["?" if each is None else _clock(round(each * per)) for each in numbers]
    # Hours numbered 1 to 24 end at that hour.
    ending = min(known) > 0 and (24 in known or heading in _ENDING)
    pairs = zip(numbers, minutes or [""] * len(numbers), strict=True)
    return ["?" if hour is None else f"{int(hour) - ending}:{own:0>2}" for hour, own in pairs]


def _clock(minutes: int) -> str:
    return f"{minutes // 60}:{minutes % 60:02}"


def _periods(numbers: Sequence[float | None], days: Sequence[str]) -> list[str] | None:
    """Such as the 48 half hours of each day, or hours counted on from day to day."""
    sizes = [(day, len(list(own))) for day, own in itertools.groupby(days)]
    usual = Counter(size for _, size in sizes).most_common(1)[0][0]
    count = min(_IN_A_DAY, key=lambda each: abs(each - usual))
    if abs(count - usual) > count // 12:
        return None
    step, first = 1440 // count, min(each for each in numbers if each is not None)
    counts_on = max(each or 0 for each in numbers) > count * 25 // 24
    clocks, rows = [], iter(numbers)
    for day, size in sizes:
        own = list(itertools.islice(rows, size))
        begins = own[0] or 0 if counts_on else min(first, 1)
        minutes = [-1 if each is None else int(each - begins) * step for each in own]
        # A day of 23 or 25 hours: its periods go by the clock, which is then checked as any other.
        if minutes == list(range(0, 23 * 60, step)):
            minutes = [each + 60 * (each >= 120) for each in minutes]
        elif minutes == list(range(0, 25 * 60, step)):
            turn = 120 if re.search(r"(?<!\d)11(?!\d)|nov", day.lower()) else 180
            minutes = [each - 60 * (each >= turn) for each in minutes]
        clocks += [_clock(each) if 0 <= each < 1440 else "?" for each in minutes]
    return clocks
