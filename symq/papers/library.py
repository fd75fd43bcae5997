"""The bundled papers, by the name that `symq verify` takes."""

from symq.papers import chapter, de_boer, ross, sigman

PAPERS = {module.PAPER.name: module.PAPER for module in (chapter, sigman, ross, de_boer)}
