"""verify, Verdict, Derivation and LaTeX. Private: import from `symq`."""
