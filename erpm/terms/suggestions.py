"""What to say about something that stands where a term should."""

from erpm.data.wording import closest
from erpm.formula.names import Binding, spelling
from erpm.terms.registry import definitions

# Names in R's ERPM and ergm whose counterpart here is more than a name.
_TRANSLATIONS = {
    **{f"num_groups_{size}": f"nsize({size})" for size in range(3, 7)},
    "num_ties": "cliques(2)",
    "edges": "cliques(2)",
    "num_triangles": "cliques(3)",
    "triangle": "cliques(3)",
    "triangles": "cliques(3)",
    "num_fours": "cliques(4)",
    "num_fives": "cliques(5)",
    "same_norm": "same(x, norm='pairs')",
    "diff_norm": "diff(x, norm='pairs')",
    "diff_ind_norm": "nearest(x, norm='size')",
    "tie_X_diff": "tie(Z):diff(x)",
    "num_groups_x_log_num_nodes": "ngroups:np.log(nactors)",
}


def translate(name: str) -> str | None:
    """Return the term that another package, or a slip of the hand, calls by this name."""
    known = {
        alias: definition.name
        for definition in definitions().values()
        for alias in definition.aliases
    }
    known |= _TRANSLATIONS | {name: name for name in definitions()}
    return known.get(name) or known.get(closest(name, known) or "")


def is_foreign_name(name: str) -> bool:
    return name in _TRANSLATIONS or any(
        name in definition.aliases for definition in definitions().values()
    )


def explain_non_term(name: str, binding: Binding | None) -> str:
    """Say why a name is not a term, given what else it refers to."""
    origin = None if binding is None else binding.origin
    written = spelling(name)
    if origin == "column":
        return (
            f"{name!r} is a column, not a term. Put it inside one, as in same({written}) or "
            f"diff({written}), or scale a term by it, as in ngroups:{written}."
        )
    if origin == "network":
        return f"{name!r} is a network, not a term. Put it inside one, as in tie({written})."
    if origin == "nactors":
        return "nactors is not a term. It scales one, as in ngroups:np.log(nactors)."
    if name == "offset":
        return "There is no offset(). Write the term itself, and use fit(fixed={name: value})."
    is_function = binding is not None and origin == "scope" and callable(binding.value)
    if is_function and not is_foreign_name(name):
        return f"{name!r} is not a term. To make a function one, decorate it with erpm.group_term."
    guess = translate(name)
    advice = "erpm.list_terms() lists them all." if guess is None else f"Did you mean {guess}?"
    return f"There is no term called {name!r}. {advice}"
