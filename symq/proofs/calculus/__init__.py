"""The moves of a paper: limits, sums, integrals, inequalities and steps from earlier equations.

Each rule checks its own side conditions, and leaves an expression as it is where it cannot.

The rules rewrite a formula from the inside out (`evaluation.py`). Each asks its `Context` for a side condition with
`holds` or `require`, notes its name with `used`, and raises `Stuck` where it does not apply. Sums and integrals go
through one mechanism: `images.py` gives the transform of the terms, and `convergence.py` says where that has a value.
Where that fails, `closed_forms.py` checks an antiderivative or a telescoping form that SymPy proposes.
A `Fact` holds for all values of its variables, and a `Deduction` finds its instances. Add what a new rule proves, and
what it must not, to `tests/proofs/test_rules.py`.
"""
