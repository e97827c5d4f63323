"""The default model for a system, as the mixture of curves that the sampler takes.

Each kernel becomes features by its eigenvectors at the sites and the center (Nyström), which is
exact there. Shapes: H kernels, k sites, p features, m outputs.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from bayesroot.core._method import Task
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats

from .._curves import CurveMixture, Curves
from ._model import SystemModel
from ._process import RATIO_PENALTY, MultiscaleKernel
from ._warp import unwarp, warp

# Members with less of the fit's weight, and features with less signal to noise, are left out.
_NEGLIGIBLE, _FAINT = 1e-4, 1e-3


def as_mixture(model: SystemModel, task: Task, data: Observations) -> CurveMixture:
    kernel = model.process.kernel
    assert isinstance(kernel, MultiscaleKernel)
    center, continuous = kernel.center, task.response.kind == "continuous"
    if not np.array_equal(model.mix, np.eye(len(model.mix))):
        model = SystemModel(task, data, center, zoom=False)  # each output in its own units
    process, sites = model.process, model.sites
    shape = (len(task.target), *process.share.shape[1:])
    ratios = np.broadcast_to(process.ratio[..., 0], shape)
    precision = np.broadcast_to(process.precision, sites.y.shape)
    significant = process.share > _NEGLIGIBLE

    strongest = (ratios * significant).max(axis=(1, 2))
    features = _nystrom(model, center, (precision * strongest).max(axis=1))
    design = np.mean([features(nodes) for nodes in sites.nodes.swapaxes(0, 1)], axis=0)
    roughness = process.kernel.roughness(sites.x) + process.kernel.members[:, 4:] ** 2
    y = warp(sites.y, model.knee)[0] if continuous else sites.y + task.target
    outputs = []
    for j, (h, r) in enumerate(map(np.nonzero, significant)):
        ratio, members = ratios[j, h, r], process.kernel.members[h]
        weight = 1 / (1 / precision[:, j] + ratio[:, None] * roughness[h])
        # Counts may be overdispersed, and then each is worth less.
        dispersion = 1.0 if continuous else process.noise_variance[j]
        curves = Curves(
            design=design,
            y=y[:, j],
            weight=weight if continuous else sites.replicates / dispersion,
            group=h,
            prior_sd=np.sqrt(ratio * dispersion)[:, None] * np.ones(design.shape[2]),
            log_prior=members[:, 2] - RATIO_PENALTY * np.log(ratio),
            labels={"length": members[:, 0]},
            pure_error=(float(model.scatter[:, j, j].sum()), float(sites.dof.sum())),
        )
        outputs.append(curves)
    covariance = model.at(center).covariance
    sd = np.sqrt(np.diag(covariance))
    slope = warp(data.y - task.target, model.knee)[1] if continuous else 1.0
    return CurveMixture(
        outputs=outputs,
        features=features,
        center=center,
        reach=np.inf,
        row_sd=1 / (slope * np.sqrt(data.count)[:, None]),
        correlation=covariance / np.outer(sd, sd),
        known_noise=continuous and model.known_noise,
        unwarp=partial(_unwarp, model.knee) if continuous else None,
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


def _unwarp(knee: Floats, z: Floats) -> Floats:
    return unwarp(z, knee)[0]
