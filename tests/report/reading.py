"""What a chart or a page shows, read back."""

import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

from click.testing import CliRunner
from matplotlib.figure import Figure

from mcesr_bt.cli import main

NAMES = ["<b>", "A$B_$", "[red]", "=1+1", "贵州茅台", "_hidden"]
INDEX = "<i>$x$"  # a benchmark's name


def axes():
    return Figure((8, 4.8), layout="constrained").subplots()


def drawn(ax, gid):
    """The points of each line with this id."""
    return [line.get_xydata() for line in ax.lines if line.get_gid() == gid]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def cli(*args, status=0):
    result = CliRunner().invoke(main, [str(arg) for arg in args], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


class Html(HTMLParser):
    """`tables` are rows of cells, and `charts` the words in each image, by its title."""

    def __init__(self, source):
        super().__init__()
        self.tags, self.links, self.tables, self.charts = [], [], [], []
        self.text, self._in_cell = "", False
        self.feed(source if isinstance(source, str) else source.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        attrs = dict(attrs)
        self.tags.append(tag)
        self.links += [attrs[name] for name in ("src", "href") if name in attrs]
        self._in_cell = tag in ("td", "th")
        if tag == "table":
            self.tables.append([])
        elif tag == "tr":
            self.tables[-1].append([])
        elif self._in_cell:
            self.tables[-1][-1].append("")
        elif tag == "img":
            svg = ElementTree.fromstring(base64.b64decode(attrs["src"].split(",")[1]))
            self.charts.append((attrs["alt"], [t.text for t in svg.iterfind(".//{*}text")]))

    def handle_endtag(self, tag):
        self._in_cell = False

    def handle_data(self, data):
        self.text += data
        if self._in_cell:
            self.tables[-1][-1][-1] += data

    @property
    def rows(self):
        return [row for table in self.tables for row in table]

    def chart(self, title):
        return next(words for name, words in self.charts if name == title)
