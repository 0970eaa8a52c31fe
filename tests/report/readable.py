"""Whether a page can be read at the width of its window."""

PHONE = 390
# Every label of the page's own drawings and of its pictures that covers another, or leaves its drawing.
OVERPRINTED = """() => {
  const drawings = [...document.querySelectorAll("svg")];
  for (const image of document.images) {
    const bytes = Uint8Array.from(atob(image.currentSrc.split(",")[1]), (letter) => letter.charCodeAt(0));
    const svg = new DOMParser().parseFromString(new TextDecoder().decode(bytes), "image/svg+xml");
    drawings.push(document.body.appendChild(svg.documentElement));
  }
  return drawings.flatMap((svg) => {
    const frame = svg.getBoundingClientRect();
    const labels = [...svg.querySelectorAll("text")]
      .map((text) => [text.textContent, text.getBoundingClientRect()]);
    const across = (a, b) => Math.min(a.right, b.right) - Math.max(a.left, b.left);
    const down = (a, b) => Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top);
    return labels.filter(([, a], at) => across(a, frame) < a.width - 2
      || labels.slice(0, at).some(([, b]) => across(a, b) > 1 && down(a, b) > 3)).map(([text]) => text);
  });
}"""


def assert_readable(page, width):
    assert page.evaluate("document.documentElement.scrollWidth") <= width, "the page scrolls sideways"
    shrunk = "[...document.images].filter((image) => image.width < 0.95 * image.naturalWidth).length"
    assert page.evaluate(shrunk) == 0, "a picture is shrunk, and its labels with it"
    assert not (covered := page.evaluate(OVERPRINTED)), covered
