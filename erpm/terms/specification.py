"""A formula with its data and options: what a model is made from, and remade from on update."""

from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from erpm.data.frames import as_frame, is_table
from erpm.data.graphs import listed_ties
from erpm.data.limits import LIMIT_OPTIONS, Bounds, with_limits
from erpm.data.missing import MissingCodes
from erpm.data.panel import Panel
from erpm.data.roster import option_column
from erpm.data.wording import closest
from erpm.errors import DataError, ERPMError, FormulaError, each_warning_once
from erpm.formula.names import Namespace
from erpm.formula.parser import Formula, parse
from erpm.formula.scope import caller_scope, snapshot
from erpm.runtime.settings import one_of
from erpm.terms.assembly import KeptRows, build_design, build_on
from erpm.terms.columns import allowed_sizes, check_finite_weights
from erpm.terms.design import Column, Design
from erpm.terms.saved import saved_relations, saved_rows

_DEFAULTS: dict[str, Any] = {
    "actor": None,
    "wave": None,
    "by": None,
    "condition_on": 0,
    "min_size": 1,
    "max_size": None,
    "min_groups": 1,
    "max_groups": None,
    "fix_sizes": False,
    "fix_counts": None,
    "missing": "raise",
    "na_values": None,
}


@dataclass(frozen=True, eq=False)
class _Inputs:
    """Private copies of what the user passed."""

    formula: Formula
    frame: pd.DataFrame
    networks: dict[Any, Any]
    kept_rows: KeptRows
    warnings: tuple[str, ...]  # of these data, which a model made from this one does not repeat


class Specification:
    """A design, with what is needed to build others like it.

    In every method, ``depth=1`` means the scope of the caller of the function that calls it.
    """

    def __init__(
        self,
        design: Design,
        options: dict[str, Any],
        inputs: _Inputs | None,
        own_statistics: Mapping[str, float] | None = None,
    ) -> None:
        self.design = design
        self.options = options
        self.own_statistics = dict(own_statistics or {})  # of users' own terms, as a file had them
        self._inputs = inputs

    @classmethod
    def create(
        cls, formula: str, data: Any, *, depth: int, networks: Any = None, **options: Any
    ) -> "Specification":
        """Read a formula and its data. The options are those of `ERPM`."""
        scope = caller_scope(depth + 1)
        parsed = parse(formula)
        options = _merge_options(_DEFAULTS, options)
        return cls._build(parsed, as_frame(data).copy(), _copy_networks(networks), options, scope)

    @classmethod
    def from_design(
        cls,
        design: Design,
        options: Mapping[str, Any],
        own_statistics: Mapping[str, float] | None = None,
    ) -> "Specification":
        """Wrap the design of a loaded file. No text of that file is ever evaluated."""
        return cls(design, _DEFAULTS | dict(options), None, own_statistics)

    @classmethod
    def _build(
        cls,
        formula: Formula,
        frame: pd.DataFrame,
        networks: dict[Any, Any],
        options: dict[str, Any],
        scope: Mapping[str, Any],
        warned: tuple[str, ...] = (),
    ) -> "Specification":
        formula.require_blocks(options["by"])
        with each_warning_once(warned) as warnings:
            panel = Panel(frame, options)
            namespace = Namespace(panel.table, networks, scope)
            names = [*frame.columns, *filter(None, frame.index.names), *networks]
            variables = [name for name in panel.table.missing_codes.by_name if name in scope]
            panel.table.missing_codes.require_known([*names, *variables])
            design, kept_rows = build_design(formula, panel, namespace, options)
        return cls(design, options, _Inputs(formula, frame, networks, kept_rows, tuple(warnings)))

    @property
    def warnings(self) -> tuple[str, ...]:
        """What was said of the data when they were read."""
        return () if self._inputs is None else self._inputs.warnings

    @property
    def network_forms(self) -> Mapping[str, str]:
        """The form in which each network came, unless the model was loaded from a file."""
        return {} if self._inputs is None else self._inputs.kept_rows.roster.forms

    def update(self, formula: str, *, depth: int, **options: Any) -> "Specification":
        """Return another specification, in whose formula `.` stands for the old side.

        Networks that are passed are added to the old ones, and replace those of the same name.
        """
        if isinstance(formula, str) and formula.lstrip().startswith(("+", "-")):
            formula = f". {formula}"  # "+ same(x)" can only mean the old terms and this one
        scope = self._scope(caller_scope(depth + 1))
        data, networks = options.pop("data", None), _copy_networks(options.pop("networks", None))
        options = _merge_options(self.options, options)
        inputs = self._inputs
        if inputs is None:
            return self._update_saved(formula, data, networks, options, scope)
        frame = inputs.frame if data is None else as_frame(data).copy()
        parsed = parse(formula, inputs.formula)
        warned = inputs.warnings if data is None and not networks.keys() & inputs.networks else ()
        return self._build(parsed, frame, inputs.networks | networks, options, scope, warned)

    def auxiliary(self, formula: str, *, depth: int) -> Design:
        """Return other terms on exactly the same layout. `.` stands for the model's own terms."""
        scope = self._scope(caller_scope(depth + 1))
        with each_warning_once(self.warnings):
            terms = self._parse_right_side(formula).without_random_parts()
            return self._on_same_rows(terms, self._kept_rows(), scope)

    def column(self, option: str, name: object) -> pd.Series | None:
        """Return the column that an option names, for every row given. A loaded model has none."""
        if self._inputs is None:
            return None
        table = self._inputs.kept_rows.roster.table
        return table.without_codes(option_column(self._inputs.frame, option, name), name)

    def warn_of_rival_ids(self, actors: pd.Index) -> None:
        """Warn if these actors would be taken for row numbers, yet a column holds them as ids."""
        if self._inputs is not None:
            roster = self._inputs.kept_rows.roster
            roster.table.warn_of_rival_ids(actors, roster.distinct_blocks)

    def _scope(self, scope: Mapping[str, Any]) -> Mapping[str, Any]:
        """Add, behind the caller's own names, those that the formula captured."""
        if self._inputs is None:
            return scope
        terms = self._inputs.formula.terms
        return ChainMap(scope, *(f.captured for term in terms for f in term.factors if f.captured))  # type: ignore[arg-type]

    def _kept_rows(self) -> KeptRows:
        if self._inputs is None:
            return saved_rows(self.design)
        return replace(self._inputs.kept_rows, layout=self.design.layout)

    def _formula(self) -> Formula:
        return parse(self.design.formula) if self._inputs is None else self._inputs.formula

    def _parse_right_side(self, text: str) -> Formula:
        old = self._formula()
        new = parse(text, old)
        if new.response is not None and (
            old.response is None or new.response.key != old.response.key
        ):
            raise new.response.span.error(
                "These terms describe the model's own groups, so leave out the left side. "
                "For other groups, build a model from the data."
            )
        return new

    def _on_same_rows(
        self, formula: Formula, kept_rows: KeptRows, scope: Mapping[str, Any]
    ) -> Design:
        ready: dict[str, list[Column]] = {}
        for column in self.design.columns:
            ready.setdefault(column.term, []).append(column)
        if self._inputs is not None:
            namespace = Namespace(kept_rows.roster.table, self._inputs.networks, scope)
        else:
            _refuse_saved_text(formula, ready)
            networks = dict.fromkeys(saved_relations(self.design))
            namespace = Namespace(kept_rows.roster.table, networks, scope, is_saved=True)
        return build_on(formula, kept_rows, namespace, ready)

    def _update_saved(
        self,
        text: str,
        data: Any,
        networks: dict[Any, Any],
        options: dict[str, Any],
        scope: Mapping[str, Any],
    ) -> "Specification":
        if data is not None:
            try:
                parsed = parse(text)
            except FormulaError:
                parse(text, self._formula())
                raise ERPMError(
                    "A loaded model never evaluates its saved formula, so with data= the formula "
                    f"must be written out without a dot. It was {self.design.formula!r}."
                ) from None
            return self._build(parsed, as_frame(data).copy(), networks, options, scope)
        changed = ["networks"] if networks else []
        changed += [
            name
            for name in _DEFAULTS
            if name not in LIMIT_OPTIONS and options[name] != self.options[name]
        ]
        if changed:
            raise ERPMError(
                f"A loaded model does not hold its data, so {changed[0]}= cannot change. "
                "Pass data= too, or build the model anew."
            )
        formula, kept_rows = self._parse_right_side(text), self._kept_rows()
        formula.require_blocks(options["by"])
        kept_rows = replace(
            kept_rows, layout=with_limits(kept_rows.layout, Bounds.from_options(options))
        )
        design = self._on_same_rows(formula, kept_rows, scope)
        spans = {term.name: term.span for term in formula.terms}
        allowed = allowed_sizes(kept_rows.layout)
        for column in design.columns:
            check_finite_weights(column.size_weights, allowed, spans[column.term])
        variables = {(type(v), v.name): v for v in (*self.design.variables, *design.variables)}
        return Specification(replace(design, variables=tuple(variables.values())), options, None)


def _refuse_saved_text(formula: Formula, ready: dict[str, list[Column]]) -> None:
    """Allow text from a file only in whole terms, whose columns the file holds."""
    for term in formula.terms:
        is_whole = term.inherited and term.name in ready
        if not is_whole and any(factor.is_inherited for factor in term.factors):
            raise ERPMError(
                f"A loaded model never evaluates its saved formula, so write {term.name} out "
                "instead of using a dot."
            )


def _merge_options(old: dict[str, Any], new: dict[str, Any]) -> dict[str, Any]:
    for name in new.keys() - _DEFAULTS.keys():
        guess = closest(name, [*_DEFAULTS, "data", "networks"])
        advice = "" if guess is None else f" Did you mean {guess}?"
        raise TypeError(f"There is no option called {name!r}.{advice}")
    options = old | new
    one_of("missing", options["missing"], ("raise", "drop", "model"))
    return options | {"na_values": MissingCodes.read(options["na_values"]).as_option()}


def _copy_networks(networks: Any) -> dict[Any, Any]:
    if networks is None:
        return {}
    if not isinstance(networks, Mapping) or is_table(networks):
        raise DataError(
            "networks must be a dict from names to networks, such as networks={'acq': edges}, "
            f"not a {type(networks).__name__}."
        )
    return {name: snapshot(listed_ties(network)) for name, network in networks.items()}
