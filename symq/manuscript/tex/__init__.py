"""TeX's side of a manuscript: bytes, tokens, macros and displays. No symbol is looked up here."""
