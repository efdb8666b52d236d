"""How jobs raise the cost of other jobs: the paper's matrices M^NE and M^SW.

M^NE gives the marginal costs that each company sees, and M^SW those of all companies together.
Both are indexed company by company, and within that site by site.
"""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import block_diag

from market_sim._reductions import largest
from market_sim._types import Bools, Floats
from market_sim.errors import InputError


def queueing_interaction(queueing: Floats, diminishing: Floats) -> sp.csr_array:
    """M^NE of Appendix E: diag(2 alpha + omega) for a company itself, diag(alpha) for another."""
    companies = len(diminishing)
    shared = sp.kron(np.ones((companies, companies)) + np.eye(companies), sp.diags_array(queueing))
    return sp.csr_array(shared + sp.diags_array(np.repeat(diminishing, len(queueing))))


def cross_effects(interaction: sp.csr_array, sites: int) -> sp.csr_array:
    """M^NE without its diagonal blocks: what companies do to one another."""
    row = np.repeat(np.arange(interaction.shape[0]), np.diff(interaction.indptr))
    cross = interaction.copy()
    cross.data[row // sites == interaction.indices // sites] = 0.0
    return cross


def downward_curvature(matrix: Floats) -> float:
    """The least eigenvalue of the symmetric part, if it is negative beyond rounding; else zero."""
    least = float(np.linalg.eigvalsh((matrix + matrix.T) / 2)[0])
    return least if least < -1e-9 * largest(matrix) else 0.0


def convex_welfare(interaction: sp.csr_array, steady: Bools) -> tuple[sp.csr_array, Floats | None]:
    """The Hessian (28) of Phi^SW, in a convex form.

    A monotone game can have an indefinite M^SW. `steady` marks the companies whose total of jobs is
    fixed in every period. It is enough that M^SW curves upward along the moves that keep those
    totals, so the other directions are projected out. The second result is then the matrix that
    turns those totals, spread evenly over the sites, into a linear cost. Otherwise it is None.
    """
    sites = interaction.shape[0] // len(steady)
    hessian = sp.csr_array(interaction + cross_effects(interaction, sites).T)
    dense = hessian.toarray()
    if not downward_curvature(dense):
        return hessian, None
    keep = block_diag(*(np.eye(sites) - is_steady / sites for is_steady in steady))
    projected = keep @ dense @ keep
    if downward_curvature(projected):
        raise InputError(
            "with this interaction the companies' total utility is not concave (M^SW is "
            "indefinite), so the welfare optimum is not a convex program"
        )
    return sp.csr_array((projected + projected.T) / 2), keep @ dense
