import pkgutil
import re
from pathlib import Path

PAGE = Path(__file__).parents[1] / "docs" / "limits.md"
# The start of each row, and the constant behind it.
CONSTANTS = {
    "Points in one": "core._limits:MOST_ASKED",
    "Outputs": "core._limits:MOST_OUTPUTS",
    "Unknowns with": "core._limits:MOST_CONSTRAINED",
    "Unknowns for the default": "surrogates.multiscale.system._search:_MOST_UNKNOWNS",
    "Equations": "surrogates.multiscale.system._search:_MOST_EQUATIONS",
    "Unknowns for `find_all": "surrogates.multiscale.all_roots._search:_MOST_UNKNOWNS",
    "Contexts": "core._limits:MOST_CONTEXTS",
    "Unknowns for `find_cheapest": "surrogates.contour.cheapest._model:MOST_UNKNOWNS",
    "Distinct points for Kriging": "surrogates.kriging._fit:MOST_POINTS",
    "Distinct points for the posterior": "surrogates.kriging._posterior:MOST_SAMPLED_POINTS",
    "Distinct points for an error": "surrogates.lines.error_models._search:MOST_POINTS",
    "Parameters": "surrogates.custom._curve:MOST_PARAMETERS",
    "Distinct x": "surrogates.custom._rows:MOST_ROWS",
    "Replications": "procedures._replicated:_MOST_REPLICATIONS",
    "Evaluations": "design.running._find_root:_CAP",
    "The same": "design.running._find_root:_CAP_WITH_SIZE",
    "The `size` that": "design._asking:_LARGEST_SIZE",
    "The `size` of": "procedures.sample_path._search:LARGEST_SIZE",
    "Numbers from": "design._result:_MOST_DRAWS",
    "Numbers in": "posterior._draws:_MOST_POINTWISE",
    "Bytes": "design.running._programs:KEPT_BYTES",
    "Seconds": "storage._database:LOCK_TIMEOUT",
}


def test_the_table_of_limits_gives_the_constants():
    rows = re.findall(r"^\| (.+?) \| ([\d,]+) \|", PAGE.read_text("utf-8"), re.MULTILINE)
    for (what, stated), (start, constant) in zip(rows, CONSTANTS.items(), strict=True):
        assert what.startswith(start)
        assert int(stated.replace(",", "")) == pkgutil.resolve_name(f"bayesroot.{constant}"), what
