"""What a scenario says about companies and their sites. Nothing here is derived from anything else.

The certificate is given this class alone, so it cannot lean on the arrays of the program.
"""

from dataclasses import dataclass

from market_sim._types import Bools, Floats, Ints


@dataclass(frozen=True, eq=False, kw_only=True)
class CompanyData:
    """Jobs, workloads and capacities are rates per hour.

    `fees` and `impact` are by period, company and site. Their first axis has length one if they
    are the same in all periods.
    """

    buses: tuple[str, ...]
    sites: tuple[str, ...]
    companies: tuple[str, ...]
    site_bus: Ints  # each site's position in `buses`
    capacity: Floats  # by site, shared by the companies
    queueing: Floats  # alpha, by site
    diminishing: Floats  # omega, by company
    stated_interaction: Floats | None  # M^NE, if the scenario gives it in place of those two
    value: Floats  # eta, in $ a job, by company and site
    fees: Floats  # $ a job
    impact: Floats  # $/MWh by which a company expects each MW of its own to raise a site's price
    workload: Floats  # by company; NaN where it runs as many jobs as pay
    energy: float  # q, in MWh a job
    delay_hours: Floats  # by company, for how long a job may wait
    waiting: Floats  # by company, in $ for each job and hour of waiting
    profile: Floats  # by period, the multiplier of the workloads
    hours: float  # the length of each period
    automatic: Bools | None = None  # by company, whether it takes its impact from the grid
    slopes: Floats | None = None  # what a MW in each period and at each bus adds to each price
    replaced_fees: Floats | None = None  # the scenario's, once `with_charges` has set others
