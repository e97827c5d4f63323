"""Whether a prior of the user's rules out the values to which the data point."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesroot.core._validation import Floats

from ._family import Variables
from ._priors import draw_from, each_of, log_density

_LEVEL = 0.002
_PRIOR_DRAWS = 5000


def conflicts(own: Mapping[str, Any], plain: Variables, rng: np.random.Generator) -> list[str]:
    """A sentence for each such prior. `plain` are rough draws under the model's own priors."""
    sentences = []
    for name in (name for name in own if name in plain):
        columns = plain[name].reshape(len(plain[name]), -1).T
        for index, prior in enumerate(each_of(own[name], len(columns))):
            values = columns[index][np.isfinite(columns[index])]
            # A parameter that the model fixes has learned nothing from the data.
            if len(np.unique(values)) > 10 and _excludes(prior, values, rng):
                label = f"{name}[{index}]" if len(columns) > 1 else name
                low, high = np.quantile(values, [0.025, 0.975])
                sentences.append(
                    f"Your prior on {label} conflicts with the data, which put it between "
                    f"{low:.4g} and {high:.4g}. Check its units, widen it or leave it out."
                )
    return sentences


def _excludes(prior: Any, values: Floats, rng: np.random.Generator) -> bool:
    """The two lie apart, and not merely because the prior is vague and the data are at its end."""
    density = np.median(np.maximum(log_density(prior, values), -1e300))
    if (believed := draw_from(prior, _PRIOR_DRAWS, rng)) is None:
        return bool(density <= -1e300)
    below = np.searchsorted(np.sort(believed), values).mean() / _PRIOR_DRAWS
    apart = min(below, 1 - below) < _LEVEL / 2
    return bool(apart and density < np.quantile(log_density(prior, believed), _LEVEL))
