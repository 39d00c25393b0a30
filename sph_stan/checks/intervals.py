"""What limits a sandwich."""

from sph_stan.errors import Finding, listing
from sph_stan.inference.covariance import Covariance


def unseen_variance(covariance: Covariance, method: str) -> Finding | None:
    """Warn of terms that rest on one row or cluster, whose variance a sandwich cannot estimate."""
    if not covariance.unseen:
        return None
    unit = "cluster" if method == "cluster" else "row"
    return Finding(
        "rare_level",
        f"{listing(covariance.unseen)} rests on a single {unit}, whose own variance cannot be "
        "estimated. Its interval assumes that those errors are independent, and as large as the "
        "others.",
        "Merge rare levels, or do not rely on that interval.",
        terms=covariance.unseen,
    )
