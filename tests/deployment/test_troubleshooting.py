import ast
import re

from tests.deployment.support import ROOT


def test_the_troubleshooting_page_quotes_real_messages():
    files = [*ROOT.glob("emi_daemon/**/*.py"), *ROOT.glob("protocols/**/*.py")]
    nodes = (node for file in files for node in ast.walk(ast.parse(file.read_text())))
    strings = "\n".join(str(node.value) for node in nodes if isinstance(node, ast.Constant))
    cells = re.findall(r"^\| (`.*?`) \|", (ROOT / "docs/troubleshooting.md").read_text(), re.M)
    quotes = re.findall("`(.*?)`", " ".join(cells))
    assert len(quotes) > 20
    assert [part for q in quotes for part in q.split("…") if part.strip() not in strings] == []
