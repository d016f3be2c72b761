"""The quantities that a table's header names, so that no column is read as the wrong one."""

import re
from collections.abc import Sequence

from mpiseis.common import InputError
from mpiseis.formats.text import TextLine, cells_of

NOT_RMS = r"(int|interval|av[eg]?|average|mean|inst|instantaneous|dix|shear|water)"
# The words of a name, and the quantity that they make it. The first that is found decides.
QUANTITIES = [
    (quantity, re.compile(rf"\b({words})\b", re.I))
    for quantity, words in (
        ("other", rf"v(el\w*)? ?{NOT_RMS}|{NOT_RMS} ?v(el\w*)?|v[ps]|slow\w*|s/k?m|owt|one way"),
        ("other", r"depths?|z|tvd\w*|md|tiefe|elev\w*|thick\w*|offsets?|[tx]?mute\w*|angle|dip"),
        ("other", r"f|freq\w*|(?-i:Q)|q[ps]|quality|dens\w*|rho|imp(edance)?|ai|eta|epsilon|delta"),
        ("other", r"phase|power|spectrum|semblance|statics?|fold|lat(itude)?|lon(gitude)?"),
        ("velocity", r"v|vel\w*|v(rms|nmo|st|mig)\w*|(rms|nmo|stack|stk)vel\w*|speed|vitesse"),
        ("velocity", r"geschw\w*"),
        ("time", r"t|t0|tnmo|time\w*|traveltime|twt\w*|\w*zeit|temps"),
        ("amplitude", r"amp\w*|q|wavelet|signature|pressure"),  # q(t) is the source wavelet
        ("cdp", r"(x|cross) ?line|xl"),
        ("x", r"(cdp|cmp|bin|utm)?(x|east(ing)?)|dist\w*|position|midpoint"),
        ("y", r"(cdp|cmp|bin|utm)?(y|north(ing)?)"),
        ("cdp", r"(cdp|cmp|ensemble)\w*"),
        ("shotpoint", r"sp|spn|spnt|ep|shot(points?|pts?|no|nr|number)?"),
        ("line", r"(line|inline|iline|il|profile)(name|no|nr|number|id)?"),
        ("any", r"values?|data|picks?|loc(ation)?|station|trace|(v|col|column|field) ?\d"),
        # Where no noun tells, an adjective or the unit does.
        ("velocity", r"rms|nmo|stack\w*|(m|km|ft)/s(ec)?"),
        ("time", r"s|sec|ms|msec"),
        ("amplitude", r"m?bar\w*|[kmμu]?pa"),
        ("other", r"hz|m|km|ft|feet"),
    )
]
MOST_WORDS = 2  # in a name, apart from its unit; more are prose
UNIT = re.compile(r"[(\[].*[)\]]|m|km|ft|feet|s|sec|ms|msec|(m|km|ft)/s(ec)?|hz|in", re.I)
# Words that seem to name a quantity and do not, and spaces that do not part two columns.
FILLER = re.compile(
    r"(?<![a-z])((zero|minimum|mixed)[ _-](offset|phase)|two[ _-]way|vs\.?(?= \w))|\(t\)", re.I
)
WITHIN_NAME = re.compile(
    rf"\b(shot(?= point)|(in|cross|x)(?= line)|one(?= way)|(rms|nmo|stacking|{NOT_RMS})(?= vel)) ",
    re.I,
)


class OtherQuantity(InputError):
    """A column's name says that it holds a different quantity from the one that is needed."""


def names_in(line: TextLine) -> list[str]:
    """The names on a line, which may be a remark as a whole. Each keeps its unit."""
    text = WITHIN_NAME.sub(r"\1_", FILLER.sub("", line.text or line.whole.lstrip("#% \t")))
    names: list[str] = []
    for cell in cells_of(text.lstrip("*!/ ")):
        if names and UNIT.fullmatch(cell):
            names[-1] += f" {cell}"
        else:
            names.append(cell)
    return names


def quantity_of(name: str) -> str:
    """One of the `QUANTITIES`, or "unknown"."""
    return _look_up(name)[0]


def column_of(quantity: str, names: list[str]) -> int:
    """The column whose name says the quantity most plainly: "time" before "seabed_time"."""
    return names.index(min((name for name in names if quantity_of(name) == quantity), key=_look_up))


def _look_up(name: str) -> tuple[str, int, int]:
    """The quantity, its row in `QUANTITIES`, and where in the name its word starts."""
    if len([word for word in name.split() if not UNIT.fullmatch(word)]) <= MOST_WORDS:
        words = re.sub(r"(?<=[a-z])(?=[A-Z])|[\s_.()-]+", " ", name)
        for row, (quantity, pattern) in enumerate(QUANTITIES):
            if found := pattern.search(words):
                return quantity, row, found.start()
    return "unknown", 0, 0


def find_header(titles: list[TextLine], width: int) -> TextLine | None:
    """The last line above a table that names its columns, as opposed to being a title.

    Most of a header's names are known, or it has a time and one name for each column. pandas and R
    add a column that counts the rows, with no name.
    """
    fitting, others = None, None
    for line in titles:
        names = names_in(line)
        if len(names) < min(width, 3) or any(name[0].isdigit() for name in names):
            continue
        known = [quantity for quantity in map(quantity_of, names) if quantity != "unknown"]
        mostly_known = 2 * len(known) + known.count("time") > len(names)
        if width - len(names) in (0, 1) and (mostly_known or {"time", "velocity"} <= set(known)):
            fitting = line
        elif mostly_known:
            others = line
    return fitting or others


def check_names(header: TextLine, names: list[str], wanted: Sequence[str]) -> None:
    """Refuse a header that has no name for a wanted quantity, and names another in its stead.

    An unknown name passes, since it may be a title's word or another language's. But beside a place
    and a time it does not pass for a velocity: too many quantities have values of that size.
    """
    quantities = [quantity_of(name) for name in names]
    missing = [quantity for quantity in wanted if quantity not in quantities]
    passing = {*wanted, "any"}
    if missing != ["velocity"] or len(wanted) < 3:
        passing |= {"unknown", "line"}
    others = [repr(name) for name in names if quantity_of(name) not in passing]
    if missing and others:
        lacking = " or ".join(missing).replace("velocity", "RMS velocity").replace("cdp", "CDP")
        raise OtherQuantity(
            f"{header} names {' and '.join(others)}, but no column of {lacking}. Give another "
            f"table. If only the names are wrong, use the header '{' '.join(wanted)}'."
        )
