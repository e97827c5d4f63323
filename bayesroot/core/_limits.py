"""Sizes past which a call would exhaust the memory or never end, and so is refused at once."""

MOST_ASKED = 100_000
# The replicates of one trial are kept as a matrix with a row and a column per output.
MOST_OUTPUTS = 1_000
# Finding feasible points takes several optimisations per unknown, each of cubic cost.
MOST_CONSTRAINED = 100
# The basis of a root curve, and the grid that stands for it, grow as a power of this.
MOST_CONTEXTS = 2


def check_asked(count: int, name: str) -> int:
    if count > MOST_ASKED:
        raise ValueError(
            f"{name} is {count:,}, but at most {MOST_ASKED:,} points are proposed at once. Ask "
            "for fewer at a time. For many replicates of one point, give f a parameter size."
        )
    return count


def check_outputs(outputs: int) -> None:
    if outputs > MOST_OUTPUTS:
        raise ValueError(
            f"There are {outputs:,} outputs, one per equation, but at most {MOST_OUTPUTS:,} are "
            "taken. If they are replicates, report their mean, or give f a parameter size. If "
            "they are the values of one run, see bayesroot.Quantile."
        )


def check_constrained(unknowns: int) -> None:
    if unknowns > MOST_CONSTRAINED:
        raise ValueError(
            f"constraints serve at most {MOST_CONSTRAINED} unknowns, not {unknowns:,}. Use fewer, "
            "or change the variables so that bounds alone describe the feasible set."
        )


def too_many_points(method: str, most: float, count: float) -> str:
    return (
        f"{method} takes at most {most:,.0f} distinct points, not {count:,.0f}. "
        "Use fewer, or MultiscaleModel, which has no such limit."
    )
