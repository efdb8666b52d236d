"""The companies' program. Its variables are the jobs, the backlogs, and the room left at sites."""

import numpy as np
import scipy.sparse as sp

from market_sim._types import Floats
from market_sim.loads.convex import ConvexProgram
from market_sim.loads.datacenter.companies import Companies
from market_sim.loads.datacenter.interaction import convex_welfare
from market_sim.loads.protocol import Objective, Response
from market_sim.solvers import Solution, sparse, triplets


def companies_program(companies: Companies, objective: Objective) -> ConvexProgram:
    periods, company_count, site_count = companies.shape
    period, company, site = np.indices(companies.shape)
    has_workload, has_capacity = companies.fixed, np.isfinite(companies.capacity)
    backlog_period, backlog_company = np.nonzero(companies.backlog_limit)

    # The variables
    job = np.arange(period.size).reshape(companies.shape)
    backlog = job.size + np.arange(len(backlog_period))
    room = job.size + len(backlog) + np.arange(periods * has_capacity.sum())
    size = job.size + len(backlog) + len(room)

    # The rows. An index means nothing for a company without a workload or a site without a limit.
    workload_rows = periods * int(has_workload.sum())
    workload_row = np.cumsum(np.tile(has_workload, periods)).reshape(periods, company_count) - 1
    capacity_row = np.cumsum(np.tile(has_capacity, periods)).reshape(periods, site_count) - 1
    capacity_row += workload_rows
    matrix = sparse(
        (workload_rows + len(room), size),
        # jobs run + backlog - the backlog before = arrivals
        (workload_row[period, company][:, has_workload].ravel(), job[:, has_workload].ravel(), 1.0),
        (workload_row[backlog_period, backlog_company], backlog, 1.0),
        (workload_row[backlog_period + 1, backlog_company], backlog, -1.0),
        # jobs run + room = capacity
        (
            capacity_row[period, site][..., has_capacity].ravel(),
            job[..., has_capacity].ravel(),
            1.0,
        ),
        (capacity_row[:, has_capacity].ravel(), room, 1.0),
    )
    arrivals = companies.arrivals[:, has_workload].ravel()
    capacities = np.tile(companies.capacity[has_capacity], periods)

    if objective == "welfare":
        one_period, job_cost = _social_objective(companies)
        market_power = []
    else:
        one_period, job_cost = companies.interaction, -companies.net_value
        market_power = [triplets(companies.price_effect.tocsc())]
    entries, first_job = one_period.tocoo(), job[:, 0, :1]
    rows, columns = ((first_job + index).ravel() for index in entries.coords)
    hessian = sparse((size, size), (rows, columns, np.tile(entries.data, periods)), *market_power)
    waiting_cost = companies.hours * companies.waiting[backlog_company]

    node = period * len(companies.buses) + companies.site_bus[site]
    load_entries = node.ravel(), job.ravel(), companies.energy
    upper = np.full(size, np.inf)
    upper[backlog] = companies.backlog_limit[backlog_period, backlog_company]
    typical = companies.typical_jobs
    return ConvexProgram(
        load=sparse((periods * len(companies.buses), size), load_entries),
        cost=np.concatenate([job_cost.ravel(), waiting_cost, np.zeros(len(room))]),
        hessian=hessian,
        matrix=matrix,
        rhs=np.concatenate([arrivals, capacities]),
        upper=upper,
        scale=np.r_[
            typical[company].ravel(), typical[backlog_company], np.full(len(room), typical.max())
        ],
    )


def _social_objective(companies: Companies) -> tuple[sp.csr_array, Floats]:
    """The disutility's Hessian in one period, and its linear cost for each job."""
    steady = companies.fixed & ~companies.backlog_limit.any(axis=0)
    hessian, to_linear_cost = convex_welfare(companies.interaction, steady)
    cost = -companies.centred(np.broadcast_to(companies.value, companies.shape))
    if to_linear_cost is not None:
        sites = len(companies.sites)
        spread_evenly = np.repeat(companies.arrivals * steady / sites, sites, axis=1)
        cost = cost + (spread_evenly @ to_linear_cost.T).reshape(companies.shape)
    return hessian, cost


def read_solution(companies: Companies, solution: Solution) -> tuple[Floats, Floats, Floats]:
    """The jobs, the backlogs, and the scarcity prices: the shadow prices of the sites' capacity."""
    periods, company_count, site_count = companies.shape
    job_count = periods * company_count * site_count
    x = np.maximum(solution.x, 0.0)

    may_wait = companies.backlog_limit != 0
    backlog = np.zeros(may_wait.shape)
    backlog[may_wait] = x[job_count : job_count + may_wait.sum()]

    has_capacity = np.isfinite(companies.capacity)
    capacity_duals = solution.dual[len(solution.dual) - periods * has_capacity.sum() :]
    scarcity = np.zeros((periods, site_count))
    scarcity[:, has_capacity] = np.maximum(-capacity_duals, 0.0).reshape(periods, -1)
    return x[:job_count].reshape(companies.shape), backlog, scarcity


def variables(companies: Companies, response: Response) -> Floats:
    """The program's variables in a response."""
    jobs = companies.jobs(response)
    backlog = companies.backlog(response)[companies.backlog_limit != 0]
    room = companies.capacity - jobs.sum(axis=1)
    return np.concatenate([jobs.ravel(), backlog, room[np.isfinite(room)]])
