"""Load systems: groups of flexible loads that answer prices together. Internal.

The files here hold what a system can do. Each kind of system has a folder, in which `building.py`
reads its scenario keys and `residuals.py` is its part of the certificate.

Two sums of money recur. The disutility (the paper's Phi^SW) is what the decisions cost society,
without energy bills. The potential (Phi) is the function that selfish decisions minimise.
Numbers in brackets, such as (20), are the paper's equations.
"""
