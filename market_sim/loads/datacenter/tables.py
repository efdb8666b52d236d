"""One period's jobs, companies and sites, as labelled tables."""

import numpy as np

from market_sim._types import Floats
from market_sim.formats.frames import Frame
from market_sim.loads.datacenter.companies import Companies
from market_sim.loads.protocol import Response

_RATE = {"jobs": "jobs/h"}


def datacenter_tables(
    system: Companies, response: Response, price: Floats, hours: float
) -> dict[str, Frame]:
    jobs = system.jobs(response)[0]
    backlog = system.hours * system.backlog(response)[0]
    lmp = price[system.site_bus]
    company, site = np.divmod(np.arange(jobs.size), len(system.sites))
    money = {
        "utility": system.utility(jobs[None])[0].sum(axis=1) - system.waiting * backlog,
        "bill": system.energy * jobs @ lmp,
        "fees": (jobs * system.fees[0]).sum(axis=1),
    }
    companies = {"jobs": jobs.sum(axis=1)}
    companies |= {name: hours * hourly for name, hourly in money.items()}
    if system.delay.any():
        companies["backlog"] = backlog
    sites = {
        "bus": np.array(system.buses)[system.site_bus],
        "jobs": jobs.sum(axis=0),
        "load_mw": system.energy * jobs.sum(axis=0),
        "price": lmp,
        "scarcity_price": response.details["scarcity_price"],
    }
    pairs = {
        "company": np.array(system.companies)[company].tolist(),
        "site": np.array(system.sites)[site].tolist(),
    }
    return {
        "jobs": Frame(
            pairs, {"jobs": jobs.ravel(), "load_mw": system.energy * jobs.ravel()}, _RATE
        ),
        "companies": Frame(
            {"company": system.companies},
            companies,
            _RATE | dict.fromkeys(money, "$") | {"backlog": "jobs"},
        ),
        "sites": Frame(
            {"site": system.sites}, sites, _RATE | {"price": "$/MWh", "scarcity_price": "$/job"}
        ),
    }
