"""One finding for a whole batch of fits."""

from collections.abc import Mapping, Sequence

from sph_stan.errors import Finding, MixedWarning, listing


def summary(by_fit: Mapping[object, Sequence[Finding]]) -> Finding | None:
    """Merge the findings of several fits into one, with a line for each kind.

    `by_fit` has the findings of each fit by its label. Those labels become the `rows`.
    """
    by_kind: dict[str, dict[object, Finding]] = {}
    for label, findings in by_fit.items():
        for found in findings:
            by_kind.setdefault(found.kind, {})[label] = found
    if not by_kind:
        return None
    lines = []
    for kind, cases in by_kind.items():
        labels, first = [str(label) for label in cases], next(iter(cases.values()))
        what = "have not converged" if kind == "convergence" else f"warn of {kind!r}"
        count = f"{len(cases)} of {len(by_fit)} fits {what} ({listing(labels)})."
        lines.append(f"{count} In the first: {first.problem} {first.advice}".strip())
    every = [found for findings in by_fit.values() for found in findings]
    categories = {found.category for found in every}
    return Finding(
        "batch",
        "\n".join(lines),
        "Fit one of them alone to see all that it reports.",
        tuple(label for label, findings in by_fit.items() if findings),
        tuple(dict.fromkeys(term for found in every for term in found.terms)),
        categories.pop() if len(categories) == 1 else MixedWarning,
        tuple(r for cases in by_kind.values() for r in next(iter(cases.values())).remedies),
    )
