"""What a call gave, as JSON, and whether two such outcomes agree."""

from __future__ import annotations

from typing import Any

import numpy as np

#: {"failure": words}, {"text": words}, or the "real" and "imag" parts and "errors" of an array.
Outcome = dict[str, Any]

# Numbers that state no error, such as a fit to data, must agree to this share of the largest.
_REPRODUCIBLE = 1e-8
# An error is itself rounded, and one of zero does not count the last bit of its value.
_LAST_BITS = 4 * np.finfo(float).eps


def outcome_of(result: Any) -> Outcome:
    if isinstance(result, str):
        return {"text": result}
    if isinstance(result, tuple):
        values, errors = result
    elif hasattr(result, "errors"):
        values, errors = result.values, result.errors
    elif hasattr(result, "error"):
        values, errors = result.value, result.error
    else:
        values = np.asarray(result, complex)
        errors = _REPRODUCIBLE * np.abs(values[np.isfinite(values)]).max(initial=0)
    values = np.asarray(values, complex)
    return {
        "real": values.real.tolist(),
        "imag": values.imag.tolist(),
        "errors": np.broadcast_to(np.asarray(errors, float), values.shape).tolist(),
        # A spectrum holds only the eigenvalues that have converged, so it may become longer.
        "may_grow": hasattr(result, "eigenfunctions"),
    }


def difference(expected: Outcome, found: Outcome) -> str | None:
    """In words, or None if they agree within both errors."""
    if "failure" in found:
        return found["failure"]
    if "text" in expected or "text" in found:
        return None if found.get("text") == expected.get("text") else f"{found}, not {expected}"
    (old, old_errors), (new, new_errors) = _arrays(expected), _arrays(found)
    if expected["may_grow"]:
        new, new_errors = new[: len(old)], new_errors[: len(old)]
    if new.shape != old.shape:
        return f"the shape is {new.shape}, not {old.shape}"
    with np.errstate(invalid="ignore"):
        is_near = np.abs(new - old) <= old_errors + new_errors + _LAST_BITS * np.abs(old)
        is_near &= np.isfinite(old) & np.isfinite(new)
    is_off = ~(is_near | (new == old) | (np.isnan(new) & np.isnan(old)))
    if not is_off.any():
        return None
    at = tuple(np.argwhere(is_off)[0].tolist())
    return (
        f"{is_off.sum()} of {is_off.size} entries differ; entry {at} is "
        f"{np.real_if_close(new[at])} +- {new_errors[at]:.1e}, "
        f"not {np.real_if_close(old[at])} +- {old_errors[at]:.1e}"
    )


def _arrays(outcome: Outcome) -> tuple[Any, Any]:
    values = np.array(outcome["real"], complex)
    values.imag = outcome["imag"]
    return values, np.array(outcome["errors"])
