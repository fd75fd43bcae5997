"""The bundled papers, by the name that `symq verify` takes."""

from symq.papers import chapter, de_boer, ross, sigman
from symq.papers.deductions import chapter as of_chapter
from symq.papers.deductions import de_boer as of_de_boer
from symq.papers.deductions import ross as of_ross
from symq.papers.deductions.route import with_deductions

_PAPERS = (
    with_deductions(chapter.PAPER, of_chapter.PROOFS, of_chapter.REASONS, of_chapter.LEMMAS),
    sigman.PAPER,
    with_deductions(ross.PAPER, of_ross.PROOFS, of_ross.REASONS, of_ross.LEMMAS),
    with_deductions(de_boer.PAPER, of_de_boer.PROOFS, of_de_boer.REASONS, of_de_boer.LEMMAS),
)
PAPERS = {paper.name: paper for paper in _PAPERS}
