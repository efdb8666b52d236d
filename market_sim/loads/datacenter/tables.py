"""One period's jobs, companies and sites, as labelled tables."""

import numpy as np

from market_sim._types import Floats
from market_sim.formats.frames import Frame
from market_sim.loads.datacenter.companies import Companies
from market_sim.loads.protocol import Response

_RATE = {"jobs": "jobs/h"}


def datacenter_tables(
    own: Companies, response: Response, price: Floats, hours: float
) -> dict[str, Frame]:
    jobs, lmp, backlog = (
        own.jobs(response)[0],
        price[own.site_bus],
        own.hours * own.backlog(response)[0],
    )
    company, site = np.divmod(np.arange(jobs.size), len(own.sites))
    money = {
        "utility": own.utility(jobs[None])[0].sum(axis=1) - own.waiting * backlog,
        "bill": own.energy * jobs @ lmp,
        "fees": (jobs * own.fees[0]).sum(axis=1),
    }
    companies = {"jobs": jobs.sum(axis=1), **{name: hours * each for name, each in money.items()}}
    sites = {
        "bus": np.array(own.buses)[own.site_bus],
        "jobs": jobs.sum(axis=0),
        "load_mw": own.energy * jobs.sum(axis=0),
        "price": lmp,
        "scarcity_price": response.details["scarcity_price"],
    }
    pairs = {
        "company": np.array(own.companies)[company].tolist(),
        "site": np.array(own.sites)[site].tolist(),
    }
    return {
        "jobs": Frame(pairs, {"jobs": jobs.ravel(), "load_mw": own.energy * jobs.ravel()}, _RATE),
        "companies": Frame(
            {"company": own.companies},
            companies | ({"backlog": backlog} if own.delay.any() else {}),
            _RATE | dict.fromkeys(money, "$") | {"backlog": "jobs"},
        ),
        "sites": Frame(
            {"site": own.sites}, sites, _RATE | {"price": "$/MWh", "scarcity_price": "$/job"}
        ),
    }
