"""The default model for a system, as the mixture of curves that the sampler takes.

Each kernel becomes features by its eigenvectors at the sites and the center (Nyström), which is
exact there. Linked outputs enter by their working values, as in the fit, and the curves' level at
the root has the error that the region rests on. Shapes: H kernels, k sites, p features, m outputs.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from bayesroot.core._method import Task
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats

from .._curves import CurveMixture, Curves, Level, sd_at_root
from ._model import SystemModel
from ._process import RATIO_PENALTY, MultiscaleKernel
from ._root import Root
from ._warp import warp

# Members with less of the fit's weight, and features with less signal to noise, are left out.
_NEGLIGIBLE, _FAINT = 1e-4, 1e-3


def as_mixture(model: SystemModel, root: Root, task: Task, data: Observations) -> CurveMixture:
    if not np.array_equal(model.mix, np.eye(len(model.mix))):  # each output in its own units
        model = SystemModel(task, data, model.families, root.u, zoom=False)
    process, sites, likelihood = model.process, model.sites, model.likelihood
    assert isinstance(process.kernel, MultiscaleKernel)
    shape = (len(task.target), *process.share.shape[1:])
    ratios = np.broadcast_to(process.ratio[..., 0], shape)
    precision = np.broadcast_to(process.precision, sites.y.shape)
    significant = process.share > _NEGLIGIBLE

    strongest = (ratios * significant).max(axis=(1, 2))
    features = _nystrom(model, root.u, (precision * strongest).max(axis=1))
    design = np.mean([features(nodes) for nodes in sites.nodes.swapaxes(0, 1)], axis=0)
    roughness = process.kernel.roughness(sites.x) + process.kernel.members[:, 4:] ** 2
    # Linked outputs are scaled so that noise_sd is that of one value at the root, as users know it.
    units = np.array([sd_at_root(family) for family in model.families])
    squares, dof = (np.broadcast_to(each, units.shape) for each in likelihood[2:4])
    outputs = []
    for j, (h, r) in enumerate(map(np.nonzero, significant)):
        ratio, members = ratios[j, h, r], process.kernel.members[h]
        curves = Curves(
            design=design,
            y=likelihood.z[:, j] * units[j],
            weight=1 / (1 / precision[:, j] + ratio[:, None] * roughness[h]),
            group=h,
            prior_sd=np.sqrt(ratio)[:, None] * np.ones(design.shape[2]),
            log_prior=members[:, 2] - RATIO_PENALTY * np.log(ratio),
            labels={"length": members[:, 0]},
            pure_error=(float(squares[j] * units[j] ** 2), float(dof[j])),
            family=model.families[j],
        )
        outputs.append(curves)
    unmix = np.linalg.inv(root.model.mix) * units
    slope = warp(data.y - task.target, model.knee)[1]
    return CurveMixture(
        outputs=outputs,
        features=features,
        space=task.space,
        center=root.u,
        reach=np.inf,
        row_sd=1 / (np.where(model.linked, 1.0, slope) * np.sqrt(data.count)[:, None]),
        to_gap=partial(_to_gap, model, units),
        noise_sd=units if model.known_noise.all() else None,
        level=Level(root.here.mean @ unmix, unmix.T @ root.here.covariance @ unmix, root.dof),
    )


def _nystrom(model: SystemModel, center: Floats, strength: Floats) -> partial[Floats]:
    """`strength` (k,) is the most signal to noise that a unit of the kernel has at each site."""
    kernel, points = model.process.kernel, np.vstack([model.sites.x, center])
    weight = np.sqrt(np.append(strength, strength.sum()))
    values, vectors = np.linalg.eigh(weight[:, None] * kernel(points, points) * weight)
    kept = values > np.maximum(_FAINT, 1e-15 * values[:, -1:])
    kept[:, -1] = True
    maps = weight[:, None] * vectors * (kept / np.sqrt(np.where(kept, values, 1)))[:, None]
    return partial(_features, kernel, points, maps[:, :, kept.any(axis=0)])


def _features(kernel: Callable[..., Floats], points: Floats, maps: Floats, u: Floats) -> Floats:
    return kernel(u, points) @ maps


def _to_gap(model: SystemModel, units: Floats, scaled: Floats) -> Floats:
    return model.gap(scaled / units)
