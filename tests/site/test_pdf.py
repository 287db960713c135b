"""The printed book."""

import re

import pytest
from bs4 import BeautifulSoup
from pypdf import PdfReader

from tools import pdf

pytestmark = pytest.mark.site


def squeezed(text):
    return re.sub(r"\W", "", text).replace("ﬁ", "fi").replace("ﬂ", "fl").replace("ﬀ", "ff")


def test_the_contents_give_the_right_pages_and_every_figure_is_there_once(tmp_path):
    n_pages = pdf.write_pdf(tmp_path / "book.pdf")
    pages = PdfReader(tmp_path / "book.pdf").pages
    assert len(pages) == n_pages
    book = BeautifulSoup(pdf.SITE.with_name("print.html").read_text("utf-8"), "html.parser")
    without_footers = (page.extract_text().rpartition("\n")[0] for page in pages[1:6])
    contents = squeezed("".join(without_footers))
    titles = [squeezed(span.text) for span in book.select("#contents a.h1 span:first-child")]
    chapters = [title for title in titles if title[0].isdigit()]
    assert len(chapters) == 12
    for title in chapters:
        # The first section's name follows the number, and never begins with a digit.
        number = int(re.search(rf"{title}(\d+)", contents)[1])
        assert squeezed(pages[number - 1].extract_text()).startswith(title)
    theory = int(re.search(r"Thetheoryononepage(\d+)", contents)[1])
    assert "\\theta" not in pages[theory - 1].extract_text()
    # A figure that ran over a page break would be drawn on both pages.
    resources = (page["/Resources"].get("/XObject", {}).values() for page in pages)
    drawn = sum(x.get_object()["/Subtype"] == "/Image" for each in resources for x in each)
    assert drawn == len(book.select("img")) > 100


def test_a_book_that_was_not_built_is_refused(tmp_path):
    with pytest.raises(FileNotFoundError, match="run make book first"):
        pdf.write_pdf(tmp_path / "book.pdf", site=tmp_path)
