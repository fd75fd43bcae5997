"""The printed claims of four papers, and the routes that check them. Private: use `symq verify`.

Several of symq's formulas come from these papers, so they are not used to check them. The routes are instead:

- the chapter: the balance equations, solved exactly for a general service time; and the chain of (number, phase);
- Sigman and Yechiali: the density of the remaining service, for every j and n; and that chain, to j = 15 and n = 6;
- Ross and Seshadri: first passage through the phases, as a boundary value problem in which the stationary wait plays no
  part; and deterministic service of length x, where p is 1 - exp(-lambda x);
- de Boer's identities: the bounded and the unbounded chain, solved directly at loads 0.8 and 1.25; and for the limits,
  as B grows to 160, to 28 for a formula that keeps a term in K**B, and at load 1 to 320.

The chains have Erlang-2 and hyperexponential service and are solved in floats. An identity must hold to a relative
1e-8. In a limit the difference must fall at each size and end below 1e-8: below 1e-6 where B stops at 28, and below
1e-2 in the two that converge slowly, a later hit at load 1 and Ross's E[M(x)]. Of 1 - a ~ 1 - b, a ~ b is demanded too.

To add a paper, write a module with one `Claim` for each numbered item, as printed, and list it in `library.py`. Give
each claim routes that do not use the claim itself, or mark it as a definition or a premise. Where an exact route
builds another claim into the meaning of a name, list that under its `presumes`. In `deductions/`, name the statements
that prove the claim, or the reason why none do; one that the paper does not print is a lemma. A misprint also gets its
`correction`. `tests/papers/` then corrupts every claim in turn, and needs the list of the paper's numbered items.
"""
