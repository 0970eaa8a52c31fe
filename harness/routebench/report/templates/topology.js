// Draws the network at one moment, with one broken path. Names reach the page through textContent only.
"use strict";
function add(parent, tag, attributes = {}, text = "") {
  const element = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return parent.appendChild(element);
}

function curve([x1, y1], [x2, y2], bend, gap) {
  const length = Math.hypot(x2 - x1, y2 - y1) || 1;
  const [dx, dy] = [(x2 - x1) / length, (y2 - y1) / length];
  return `M${x1 + dx * gap},${y1 + dy * gap} Q${(x1 + x2) / 2 - dy * bend},${(y1 + y2) / 2 + dx * bend} ${x2 - dx * gap},${y2 - dy * gap}`;
}

function statesAt(lane, t) {
  const links = new Map(), routers = new Map(), ports = new Map();
  for (const record of lane.happenings.filter((each) => each.t <= t)) {
    if (record.kind === "link") links.set(record.link, record.state);
    if (record.kind === "router") routers.set(record.router, record.state);
    if (record.kind === "port") ports.set(`${record.link} ${record.router}`, record);
  }
  for (const port of ports.values()) {
    const dead = port.state !== "up" || port.muted || port.loss >= 1;
    if (dead && (links.get(port.link) ?? "up") === "up") links.set(port.link, `down at ${port.router}`);
  }
  return { links, routers };
}

// Each name takes the first free side of its router. One that fits nowhere is left to the router's tooltip.
function nameRouters(svg, names, place, radius, width) {
  const taken = [...place.values()].map(([x, y]) => [x - radius, y - radius, x + radius, y + radius]);
  const texts = names.map((name) => add(svg, "text", {}, name));
  const lengths = texts.map((text) => text.getComputedTextLength());
  names.forEach((name, number) => {
    const [x, y] = place.get(name), length = lengths[number], gap = radius + 2;
    const middle = Math.max(0, Math.min(x - length / 2, width - length));
    const free = [[middle, y - gap - 14], [middle, y + gap], [x + gap, y - 7], [x - gap - length, y - 7]]
      .map(([left, top]) => [left, top, left + length, top + 14])
      .find((a) => a[0] >= 0 && a[2] <= width && taken.every((b) => a[2] <= b[0] || b[2] <= a[0] || a[3] <= b[1] || b[3] <= a[1]));
    if (!free) return texts[number].remove();
    taken.push(free);
    texts[number].setAttribute("x", free[0]);
    texts[number].setAttribute("y", free[1] + 11);
  });
}

function drawTopology(svg, network, lane, t, pair) {
  const [, destination, fault, path = [], deadLink = null] = pair ?? [];
  const { links, routers } = statesAt(lane, t), crowded = network.routers.length > 40;
  const width = svg.getBoundingClientRect().width, height = crowded ? 460 : Math.min(340, width * 0.8), radius = crowded ? 4 : 8;
  const scale = ([x, y]) => [24 + (width - 48) * x, 28 + (height - 56) * y];
  const place = new Map(network.routers.map(([name, ...at]) => [name, scale(at)]));
  svg.replaceChildren();
  svg.setAttribute("height", height);
  const head = add(svg, "marker", { id: "head", viewBox: "0 0 8 8", refX: 7, refY: 4, markerWidth: 3.5, markerHeight: 3.5, orient: "auto" });
  add(head, "path", { d: "M0,0L8,4L0,8z", fill: "context-stroke" });
  const parallel = new Map();
  network.links.forEach((link, number) => {
    const ends = [...link.ends].sort(), key = JSON.stringify(ends), before = parallel.get(key) ?? 0;
    parallel.set(key, before + 1);
    const d = link.hub
      ? ends.map((end) => `M${scale(link.hub)} L${place.get(end)}`).join(" ")
      : curve(...ends.map((end) => place.get(end)), 30 * Math.ceil(before / 2) * (-1) ** before, 0);
    const state = links.get(number) ?? "up";
    add(add(svg, "path", { d, class: `link ${state.split(" ")[0]}${crowded ? " thin" : ""}` }), "title", {}, `${link.label}: ${state}`);
  });
  const stops = path.map((name) => place.get(name));
  if (deadLink !== null) {
    const { ends, hub } = network.links[deadLink], last = stops.at(-1);
    const far = hub ? scale(hub) : place.get(ends.find((end) => end !== path.at(-1)));
    stops.push(last.map((each, axis) => 0.35 * each + 0.65 * far[axis]));
  }
  stops.slice(1).forEach((stop, hop) => {
    add(svg, "path", { d: curve(stops[hop], stop, 12, radius + 1), class: `hop ${fault}`, "marker-end": "url(#head)" });
  });
  for (const [name, [cx, cy]] of place) {
    const state = routers.get(name) ?? (name in lane.starts ? "stopped" : "host");
    const role = name === destination ? " destination" : name === path.at(-1) ? " dropping" : "";
    add(add(svg, "circle", { cx, cy, r: radius, class: `router ${state}${role}` }), "title", {}, `${name}: ${state}`);
  }
  const names = new Set([...path, destination, ...(crowded ? [] : place.keys())]);
  nameRouters(svg, [...names].filter((name) => place.has(name)), place, radius, width);
}
