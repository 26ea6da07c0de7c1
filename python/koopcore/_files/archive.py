"""The .npz file of a Koopman matrix. docs/data.md specifies it."""

from __future__ import annotations

import dataclasses
import zipfile
from typing import IO, Any, NamedTuple

import numpy as np

from .. import _core
from .._numerics.arrays import Floats
from .._problem.basis import Hermite, Legendre
from .._problem.dictionary import Dictionary
from .._problem.monomials import Naming
from .._runtime.errors import ModelError
from .._runtime.filenames import FilePath, cause, file_name
from .atomic import replacing

FORMAT = 1
_VERSION = "koopcore_format"
_BASES = {"hermite": Hermite, "legendre": Legendre}
_MONOMIALS = "monomials"


class Contents(NamedTuple):
    """In the order that KoopmanMatrix takes them."""

    values: Floats
    errors: Floats
    method: str
    horizon: float | None
    dictionary: Dictionary
    notes: tuple[str, ...]


def write(path: FilePath, contents: Contents) -> None:
    dictionary, basis = contents.dictionary, contents.dictionary.basis
    size = len(dictionary.naming.names)
    exponents = np.zeros((len(dictionary.monomials), size), dtype=np.int32)
    for row, monomial in zip(exponents, dictionary.monomials, strict=True):
        for variable, exponent in monomial:
            row[variable] = exponent
    given = dataclasses.astuple(basis) if isinstance(basis, Hermite | Legendre) else ()
    arrays: dict[str, Any] = {
        _VERSION: FORMAT,
        "values": contents.values,
        "errors": contents.errors,
        "method": contents.method,
        "horizon": np.nan if contents.horizon is None else float(contents.horizon),
        "notes": np.array(contents.notes, dtype=str),
        "variables": np.array(dictionary.naming.names),
        "exponents": exponents,
        "origin": np.array(dictionary.origin or np.zeros(size), dtype=float),
        "basis": next((k for k, kind in _BASES.items() if isinstance(basis, kind)), _MONOMIALS),
        "basis_arguments": np.array(
            [np.broadcast_to(argument, size) for argument in given]
        ).reshape(-1, size),
    }
    with replacing(path) as file:
        np.savez(file, **arrays)


def read(path: FilePath) -> Contents:
    name = file_name(path)
    try:
        with open(name, "rb") as file:
            return _contents(_arrays(file))
    except OSError as error:
        raise ModelError(f"cannot read {name}: {cause(error)}") from None
    except ModelError as error:
        raise ModelError(f"{name}: {error}") from None


def _arrays(file: IO[bytes]) -> dict[str, Any]:
    foreign = ModelError("this is not a matrix that koopcore saved as .npz")
    if file.read(2) != b"PK":
        raise foreign
    try:
        with zipfile.ZipFile(file) as archive:

            def member(name: str) -> Any:
                with archive.open(name) as stream:
                    array = np.lib.format.read_array(stream, allow_pickle=False)
                    # The checksum is only tested at the end of a member.
                    if stream.read(1):
                        raise ValueError(f"{name} is longer than its array")
                    return array

            if f"{_VERSION}.npy" not in archive.namelist():
                raise foreign
            version = int(member(f"{_VERSION}.npy"))
            if version > FORMAT:
                raise ModelError(
                    f"this file has format {version}, but this release reads up to {FORMAT}; "
                    "upgrade koopcore"
                )
            return {
                filename[:-4]: member(filename)
                for filename in archive.namelist()
                if filename.endswith(".npy")
            }
    except ModelError:
        raise
    except Exception as error:  # zipfile, zlib and NumPy raise a dozen kinds between them
        raise _damaged(str(error)) from None


def _damaged(detail: str) -> ModelError:
    return ModelError(f"the file is damaged or cut short ({detail})")


def _contents(arrays: dict[str, Any]) -> Contents:
    def take(name: str, kinds: str, *shape: int | None) -> Any:
        if name not in arrays:
            raise _damaged(f"it has no '{name}'")
        array = arrays[name]
        fits = array.ndim == len(shape) and all(
            wanted in (None, found) for wanted, found in zip(shape, array.shape, strict=True)
        )
        if not fits or array.dtype.kind not in kinds:
            raise _damaged(f"'{name}' is {array.dtype} of shape {array.shape}")
        return array.astype(float, copy=False) if kinds == "f" else array.tolist()

    names = take("variables", "U", None)
    exponents = take("exponents", "iu", None, len(names))
    monomials = tuple(tuple((i, n) for i, n in enumerate(row) if n) for row in exponents)
    size = len(monomials)
    if not (0 < len(set(names)) == len(names) and 0 < len(set(monomials)) == size):
        raise _damaged("its dictionary is empty or repeats itself")
    if not all(0 < n <= _core.MAX_EXPONENT for monomial in monomials for _, n in monomial):
        raise _damaged("an exponent is out of range")
    origin, horizon = take("origin", "f", len(names)), float(take("horizon", "f"))
    if horizon < 0 or not np.isfinite(origin).all():
        raise _damaged("its horizon or origin is out of range")
    basis, kind = None, take("basis", "U")
    if kind != _MONOMIALS:
        if kind not in _BASES:
            raise _damaged("its basis is unknown")
        given = take("basis_arguments", "f", 2, len(names))
        basis = _BASES[kind](
            *(argument[0] if (argument == argument[0]).all() else argument for argument in given)
        )
    centre = tuple(origin.tolist()) if origin.any() else None
    return Contents(
        take("values", "f", size, size),
        take("errors", "f", size, size),
        take("method", "U"),
        None if np.isnan(horizon) else horizon,
        Dictionary(Naming(names), monomials, centre, basis),
        tuple(take("notes", "U", None)),
    )
