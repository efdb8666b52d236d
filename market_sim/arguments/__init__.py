"""Checks the arguments of the public functions, so that the code behind them can trust its types.

`kinds` and `plain` say what each kind of argument takes, `table` says which argument is of which
kind, and `checking` puts the two around a function. Ranges and names that only a market can judge
are left to the function itself.
"""
