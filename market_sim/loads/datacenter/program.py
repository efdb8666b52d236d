"""The companies' program. Its variables are the jobs, the backlogs, and the room left at sites."""

import numpy as np

from market_sim._types import Floats
from market_sim.loads.convex import ConvexProgram
from market_sim.loads.datacenter.companies import Companies
from market_sim.loads.datacenter.interaction import convex_welfare
from market_sim.loads.protocol import Objective, Response
from market_sim.solvers import Solution, sparse, triplets


def companies_program(own: Companies, objective: Objective) -> ConvexProgram:
    periods, companies, sites = own.shape
    job = np.arange(periods * companies * sites).reshape(own.shape)
    period, company, site = np.indices(own.shape)
    when, whose = np.nonzero(own.backlog_limit)
    limited, workloads = np.isfinite(own.capacity), periods * int(own.fixed.sum())
    backlog = job.size + np.arange(len(when))
    room = job.size + len(when) + np.arange(periods * limited.sum())
    size = job.size + len(backlog) + len(room)
    workload_row = (np.cumsum(np.tile(own.fixed, periods)) - 1).reshape(periods, companies)
    capacity_row = workloads + (np.cumsum(np.tile(limited, periods)) - 1).reshape(periods, sites)

    hessian, cost, price_effects = (
        own.interaction,
        -own.net_value,
        [triplets(own.price_effect.tocsc())],
    )
    if objective == "welfare":
        steady = own.fixed & ~own.backlog_limit.any(axis=0)
        hessian, linear = convex_welfare(own.interaction, steady)
        cost, price_effects = -own.centred(np.broadcast_to(own.value, own.shape)), []
        if linear is not None:
            cost = cost + (
                np.repeat(own.arrivals * steady / sites, sites, axis=1) @ linear.T
            ).reshape(own.shape)
    entries, first = hessian.tocoo(), job[:, 0, :1]
    return ConvexProgram(
        load=sparse(
            (periods * len(own.buses), size),
            ((period * len(own.buses) + own.site_bus[site]).ravel(), job.ravel(), own.energy),
        ),
        cost=np.concatenate([cost.ravel(), own.hours * own.waiting[whose], np.zeros(len(room))]),
        hessian=sparse(
            (size, size),
            (
                (first + entries.coords[0]).ravel(),
                (first + entries.coords[1]).ravel(),
                np.tile(entries.data, periods),
            ),
            *price_effects,
        ),
        matrix=sparse(
            (workloads + len(room), size),
            # jobs run + backlog - the backlog before = arrivals
            (workload_row[period, company][:, own.fixed].ravel(), job[:, own.fixed].ravel(), 1.0),
            (workload_row[when, whose], backlog, 1.0),
            (workload_row[when + 1, whose], backlog, -1.0),
            # jobs run + room = capacity
            (capacity_row[period, site][:, :, limited].ravel(), job[:, :, limited].ravel(), 1.0),
            (capacity_row[:, limited].ravel(), room, 1.0),
        ),
        rhs=np.concatenate(
            [own.arrivals[:, own.fixed].ravel(), np.tile(own.capacity[limited], periods)]
        ),
        upper=np.r_[
            np.full(job.size, np.inf), own.backlog_limit[when, whose], np.full(len(room), np.inf)
        ],
        scale=np.r_[
            own.typical_jobs[company].ravel(),
            own.typical_jobs[whose],
            np.full(len(room), own.typical_jobs.max()),
        ],
    )


def read_solution(own: Companies, solution: Solution) -> tuple[Floats, Floats, Floats]:
    """The jobs, the backlogs, and the sites' scarcity prices."""
    periods, companies, sites = own.shape
    count, waits, limited = (
        periods * companies * sites,
        own.backlog_limit != 0,
        np.isfinite(own.capacity),
    )
    x, backlog, scarcity = (
        np.maximum(solution.x, 0.0),
        np.zeros(waits.shape),
        np.zeros((periods, sites)),
    )
    backlog[waits] = x[count : count + waits.sum()]
    duals = solution.dual[len(solution.dual) - periods * limited.sum() :]
    scarcity[:, limited] = np.maximum(-duals, 0.0).reshape(periods, -1)
    return x[:count].reshape(own.shape), backlog, scarcity


def variables(own: Companies, response: Response) -> Floats:
    jobs = own.jobs(response)
    room = own.capacity - jobs.sum(axis=1)
    return np.concatenate(
        [jobs.ravel(), own.backlog(response)[own.backlog_limit != 0], room[np.isfinite(room)]]
    )
