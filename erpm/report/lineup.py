"""Several fits under their names, with their parameters lined up in rows."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from erpm.errors import ERPMError
from erpm.report.coefficients import exponentiated
from erpm.report.entry import Entry, entry_of
from erpm.runtime.settings import one_or_several


def named_entries(models: Any, alpha: float) -> dict[str, Entry]:
    """Read one fit, or a list or dict of them."""
    if isinstance(models, Mapping):
        named = {str(name): results for name, results in models.items()}
        if len(named) < len(models):
            raise ERPMError(f"Two of the models have the same name: {list(models)}.")
    else:
        listed = one_or_several(models)
        named = {f"Model {number}": results for number, results in enumerate(listed, 1)}
    if not named:
        raise ERPMError("There are no models. Pass a list of fits, or a dict of them by name.")
    return {name: entry_of(results, repr(name), alpha) for name, results in named.items()}


def as_list(option: str, names: Any) -> list[str]:
    """Read an option that is None, some text, or a list of texts."""
    if names is None or isinstance(names, str):
        return [] if names is None else [names]
    if not isinstance(names, Iterable):
        raise ERPMError(f"{option} must be text or a list of texts, not {names!r}.")
    return [str(name) for name in names]


def _key(name: str) -> str:
    return "".join(name.split()).replace("'", '"')


def _matches(option: str, wanted: str, aliases: Mapping[str, tuple[str, ...]]) -> list[str]:
    """The parameters that go by a name: as typed if any do, else however spaced and quoted."""
    found = [name for name, known in aliases.items() if wanted in known]
    found = found or [name for name, known in aliases.items() if _key(wanted) in map(_key, known)]
    if not found:
        close = difflib.get_close_matches(wanted, aliases, 1)
        hint = f"Did you mean {close[0]!r}?" if close else f"They are: {', '.join(aliases)}."
        raise ERPMError(f"{option} names {wanted!r}, which is not among the parameters. {hint}")
    return found


def line_up(
    entries: Mapping[str, Entry], rename: Mapping[str, str] | None, order: Any, omit: Any
) -> dict[str, dict[str, str]]:
    """For each row's label, in order, the parameter that each model has in that row."""
    if rename is not None and not isinstance(rename, Mapping):
        raise ERPMError(f"rename must be a dict from terms to their new names, not {rename!r}.")
    terms = {
        name: entry.terms.get(name, name)
        for entry in entries.values()
        for name in entry.coefficients.index
    }
    labels = {name: name for name in terms}
    aliases: dict[str, tuple[str, ...]] = {name: (name, term) for name, term in terms.items()}
    own_labels = {}
    for old, new in (rename or {}).items():
        for name in _matches("rename", str(old), aliases):
            if _key(name) == _key(str(old)):
                own_labels[name] = str(new)
            else:  # one column of the term keeps its level
                labels[name] = f"{new} {name.removeprefix(terms[name])}"
    labels |= own_labels
    aliases = {name: (*known, labels[name]) for name, known in aliases.items()}

    def chosen(option: str, names: Any) -> list[str]:
        return [name for one in as_list(option, names) for name in _matches(option, one, aliases)]

    omitted = chosen("omit", omit)
    rows: dict[str, dict[str, str]] = {}
    for name in dict.fromkeys([*chosen("order", order), *terms]):
        for model, entry in entries.items():
            if name in omitted or name not in entry.coefficients.index:
                continue
            other = rows.setdefault(labels[name], {}).setdefault(model, name)
            if other != name:
                raise ERPMError(
                    f"rename gives both {other} and {name} of {model!r} the name "
                    f"{labels[name]!r}. Give them different names."
                )
    if not rows and not any(entry.figures for entry in entries.values()):
        cause = "omit leaves" if terms else "The models have"
        raise ERPMError(f"{cause} no parameter to show.")
    return rows


def estimates_frame(
    entries: Mapping[str, Entry], rows: Mapping[str, Mapping[str, str]], exponentiate: bool = False
) -> pd.DataFrame:
    """The numbers of each model and row that `line_up` found."""
    records, numbers = {}, ["coef", "std_err", "pvalue", "lower", "upper", "z"]
    for model, entry in entries.items():
        figures = entry.coefficients.reindex(columns=numbers)
        figures = exponentiated(figures) if exponentiate and entry.on_log_scale else figures
        figures["fixed"] = entry.coefficients.get("fixed", False)
        figures["converged"] = entry.converged
        for label, names in rows.items():
            if model in names:
                records[model, label] = list(figures.loc[names[model]])
    return pd.DataFrame(
        list(records.values()),
        index=pd.MultiIndex.from_tuples(records, names=["model", "term"]),
        columns=[*numbers, "fixed", "converged"],
    )
