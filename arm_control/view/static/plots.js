// Returns a figure for one of the plots that history.py describes.
function figureOf({ title, points, levels, times }) {
  const x = (share) => 38 + 262 * share;
  const y = (share) => 66 - 58 * share;
  const shape = (tag, attributes, text = "") => {
    const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    element.textContent = text;
    return element;
  };
  const svg = shape("svg", { viewBox: "0 0 316 84" });
  for (const [share, text] of levels) {
    svg.append(
      shape("line", { x1: x(0), x2: x(1), y1: y(share), y2: y(share) }),
      shape("text", { x: x(0) - 6, y: y(share) + 4, "text-anchor": "end" }, text),
    );
  }
  for (const [share, text] of times) {
    svg.append(
      shape("line", { x1: x(share), x2: x(share), y1: y(0), y2: y(1) }),
      shape("text", { x: x(share), y: y(0) + 15, "text-anchor": "middle" }, text),
    );
  }
  svg.append(shape("polyline", { points: points.map(([a, b]) => `${x(a)},${y(b)}`).join(" ") }));
  const figure = document.createElement("figure");
  figure.append(Object.assign(document.createElement("figcaption"), { textContent: title }), svg);
  return figure;
}
