"""The saved file, which docs/saved-format.md describes."""

import json
import os
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from tokenize import TokenError
from typing import Any

from erpm.errors import DataWarning, ERPMError, warn
from erpm.estimation.fit import Fit
from erpm.fitted import FittedModel
from erpm.report.files import as_path
from erpm.report.saved.archive import DOCUMENT, DamagedError, Reader, Writer, require
from erpm.report.saved.design import DESIGN
from erpm.report.saved.fields import NUMBER, Many, Maybe, Named, Record
from erpm.report.saved.fit import FIT, LOGLIKE, OPTIONS, check_fit
from erpm.report.saved.own_terms import own_statistics, with_functions
from erpm.report.saved.validity import check_design
from erpm.runtime.montecarlo import Estimate
from erpm.terms.design import Design
from erpm.terms.kernels import Custom
from erpm.version import __version__

FORMAT, VERSION = "erpm", 2

# What zipfile, json, NumPy and the parsers of dates raise for bytes that they cannot read.
_UNREADABLE = (
    ArithmeticError,
    AttributeError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    SyntaxError,
    TokenError,
    TypeError,
    ValueError,
    zipfile.BadZipFile,
    zlib.error,
)


@dataclass(frozen=True, eq=False)
class Saved:
    """All that a results object is made from."""

    design: Design
    options: dict[str, Any]
    fit: Fit
    loglike: Estimate | None
    own_statistics: dict[str, float] = field(default_factory=dict)


SAVED_FIT = Record(
    Saved,
    model=("design", DESIGN),
    options=("options", OPTIONS),
    fit=("fit", FIT),
    loglike=("loglike", Maybe(LOGLIKE)),
    own_terms=("own_statistics", Named(NUMBER)),
)
_POOLED_WITH = Many(SAVED_FIT)


def record_of(fitted: FittedModel, loglike: Estimate | None) -> Saved:
    specification = fitted.model.specification
    own = own_statistics(fitted.design, specification.own_statistics)
    return Saved(fitted.design, specification.options, fitted.fit, loglike, own)


def save_fitted(path: str | os.PathLike[str], fitted: FittedModel) -> None:
    """Write a file, or leave any old one whole."""
    try:
        # Without the functions of a user's own terms, a loaded fit could not compute it.
        is_needed = any(isinstance(column.kernel, Custom) for column in fitted.design.columns)
        loglike = fitted.loglike if is_needed else fitted.loglike_for_table()
    except ERPMError:
        loglike = None  # the estimates are worth keeping without it
    _save(path, record_of(fitted, loglike))


def save_pooled(path: str | os.PathLike[str], fits: Sequence[FittedModel]) -> None:
    _save(path, *(record_of(fitted, None) for fitted in fits))


def _save(path: str | os.PathLike[str], first: Saved, *others: Saved) -> None:
    writer = Writer()
    content = SAVED_FIT.write(first, writer)
    if others:
        content["pooled_with"] = _POOLED_WITH.write(others, writer)
    _write(path, content, writer)


def write_file(path: str | os.PathLike[str], record: Record, saved: Any, kind: str) -> None:
    """Save a model of another kind than an ERPM's fit."""
    writer = Writer()
    _write(path, {"kind": kind} | record.write(saved, writer), writer)


def _write(path: str | os.PathLike[str], content: dict[str, Any], writer: Writer) -> None:
    document = {"format": FORMAT, "version": VERSION, "written_by": f"erpm {__version__}"} | content
    writer.write(path, document)
    if writer.written_as_text:
        warn(
            f"Ids, labels or levels of type {', '.join(sorted(writer.written_as_text))} were saved "
            "as text, and will be text when the file is loaded.",
            DataWarning,
        )


def _refuse_foreign(path: object, hint: str = "") -> ERPMError:
    return ERPMError(f"{path} is not a file that erpm saved: results.save() writes those.{hint}")


def _check_version(document: Any, path: object) -> None:
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise _refuse_foreign(path)
    version = document.get("version")
    require(type(version) is int and version >= 1, f"its version is {version!r:.40}")
    if version > VERSION:  # type: ignore[operator]
        raise ERPMError(
            f"{path} has version {version} of the file format, which is newer than the version "
            f"{VERSION} that erpm {__version__} reads. Upgrade erpm."
        )


def _open_archive(file: Any, path: object) -> zipfile.ZipFile:
    start = file.read(2)
    if start != b"PK":
        require(start, "it is empty")
        pickled = " It looks like a pickle, which erpm.load never opens."
        raise _refuse_foreign(path, pickled if start.startswith(b"\x80") else "")
    try:
        archive = zipfile.ZipFile(file)
    except zipfile.BadZipFile:
        raise DamagedError("it is truncated, or its table of contents is broken") from None
    if DOCUMENT not in archive.namelist():
        raise _refuse_foreign(path)
    methods = {member.compress_type for member in archive.infolist()}
    require(methods <= {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}, "its compression is unknown")
    return archive


def check_saved(saved: Saved) -> None:
    check_design(saved.design)
    has_strata = saved.design.layout.strata is not None
    named = saved.options["fix_counts"] is not None
    require(has_strata == named, "fix_counts and the rows' strata do not go together")
    check_fit(saved.fit, saved.design)


@contextmanager
def _opened(path: str | os.PathLike[str]) -> Iterator[tuple[Any, Reader]]:
    """Yield the document and its reader, and report what goes wrong with them as damage."""
    with open(as_path(path), "rb") as file:
        try:
            with _open_archive(file, path) as archive:
                reader = Reader(archive)
                document = reader.document()
                _check_version(document, path)
                yield document, reader
        except ERPMError:
            raise
        except (DamagedError, *_UNREADABLE) as error:
            cause = (
                f"its JSON is invalid ({error})" if type(error) is json.JSONDecodeError else error
            )
            raise ERPMError(
                f"{path} is damaged: {str(cause).rstrip('.')}. Use a backup, or save again."
            ) from error


def read_kind(path: str | os.PathLike[str], known: Iterable[str]) -> str:
    """Return the kind of model that a file holds, or nothing for an ERPM's fit."""
    with _opened(path) as (document, _):
        kind = document.get("kind", "")
        require(kind in ("", *known), f"its kind of model, {kind!r:.40}, is unknown")
    return kind


def read_file(path: str | os.PathLike[str], record: Record) -> Any:
    with _opened(path) as (document, reader):
        return record.read(document, reader)


def read_saved(path: str | os.PathLike[str], terms: Any = None) -> list[Saved]:
    """Read and check one fit, or those that are pooled. `terms` has the user's own terms."""
    with _opened(path) as (document, reader):
        records = [SAVED_FIT.read(document, reader)]
        records += _POOLED_WITH.read(document.get("pooled_with", []), reader)
        for saved in records:
            check_saved(saved)
    return [with_own_terms(saved, terms) for saved in records]


def with_own_terms(saved: Saved, terms: Any) -> Saved:
    return replace(saved, design=with_functions(saved.design, terms, saved.own_statistics))
