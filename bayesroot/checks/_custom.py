"""What a model of the user's own choosing says against itself."""

from bayesroot.core._evidence import Evidence
from bayesroot.surrogates.custom._belief import REMEDY_FOR_MISFIT, prior_conflict, several_roots
from bayesroot.surrogates.custom._model import CurveModel, RegressorModel


def own_findings(evidence: Evidence) -> dict[str, str]:
    """By kind: sentences, or "" for what was looked for and not found.

    Such a model trusts far trials as much as near ones, so all of them are held against it.
    """
    model = evidence.surrogate
    findings: dict[str, str] = {}
    if not isinstance(model, CurveModel | RegressorModel):
        return findings
    if misfit := model.fit_.misfit:
        findings["lack_of_fit"] = f"Lack of fit: {misfit}. {REMEDY_FOR_MISFIT}"
    elif isinstance(model, CurveModel) and (conflict := prior_conflict(model.fit_)):
        findings["lack_of_fit"] = f"Lack of fit. {conflict}"
    elif model.fit_.lack_of_fit.is_testable:
        findings["lack_of_fit"] = ""
    if isinstance(model, CurveModel) and model.other_roots_:
        findings["another_root"] = f"Another root. {several_roots(model.other_roots_)}"
    return findings
