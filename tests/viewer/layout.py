"""Measures a page's boxes, to find what is cut off, covered or too small to read."""

import time

from tests.support.waiting import PATIENCE

_FAULTS = """(mayScroll) => {
  const faults = [];
  const all = (selector, within = document) =>
    [...within.querySelectorAll(selector)].filter((each) => each.checkVisibility());
  const box = (element) => element.getBoundingClientRect();
  const name = (element) => `${element.closest(".panel")?.ariaLabel ?? "page"}: `
    + `${element.id || element.className || element.tagName} "${element.textContent.slice(0, 30)}"`;
  const report = (fault, ...elements) => faults.push(`${fault}: ${elements.map(name).join(", ")}`);
  const holds = (a, b) => b.left > a.left - 1 && b.right < a.right + 1
    && b.top > a.top - 1 && b.bottom < a.bottom + 1;
  const meet = (a, b) => Math.min(a.right, b.right) - Math.max(a.left, b.left) > 1
    && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 1;

  for (const each of all("html, header, footer, #presets, .panel, .bar, .about, .side, .alarms"))
    if (each.scrollHeight > each.clientHeight + 1 || each.scrollWidth > each.clientWidth + 1)
      report("overflows", each);
  for (const each of mayScroll ? [] : all("#board, #monitors"))
    if (each.scrollHeight > each.clientHeight + 1) report("scrolls", each);
  for (const each of all("#board, td, #overview-range, .flags, .number-table span, .labels .time"))
    if (each.scrollWidth > each.clientWidth) report("cut", each);
  for (const each of all(".panel :is(span, small, output, bdi, b)"))
    if (parseFloat(getComputedStyle(each).fontSize) < 11) report("too small", each);
  for (const [outer, inner] of [[".paper", "bdi"], [".number-table", ".row, button"]]) {
    for (const parent of all(outer)) {
      const children = all(inner, parent);
      children.forEach((one, place) => {
        if (!holds(box(parent), box(one))) report("sticks out", one);
        for (const other of children.slice(place + 1))
          if (meet(box(one), box(other))) report("overlap", one, other);
      });
    }
  }
  for (const each of all(".paper canvas, #overview canvas"))
    if (Math.abs(each.width - box(each).width * devicePixelRatio) > 1
        || Math.abs(each.height - box(each).height * devicePixelRatio) > 1)
      report("not drawn at its size", each);
  // The lanes' names are on a canvas of their own, so any ink below a label is a name.
  for (const label of all(".labels bdi")) {
    const canvas = label.closest(".paper").querySelector("canvas.names");
    const [own, paper] = [box(label), box(canvas)];
    const area = [own.left - paper.left, own.top - paper.top, own.width, own.height];
    const { data } = canvas.getContext("2d").getImageData(...area.map((n) => n * devicePixelRatio));
    if (data.some((value) => value)) report("covers a lane's name", label);
  }
  return faults;
}"""


def expect_clean_layout(page, width, height, may_scroll=False):
    """Resize the window, and wait until the page has been drawn at that size with no fault."""
    page.set_viewport_size({"width": width, "height": height})
    deadline = time.monotonic() + PATIENCE
    while faults := page.evaluate(_FAULTS, may_scroll):
        assert time.monotonic() < deadline, faults
        page.wait_for_timeout(50)
