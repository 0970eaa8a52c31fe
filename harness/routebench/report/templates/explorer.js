// Draws the topology and the timelines. Names reach the page through textContent only.
"use strict";
const points = JSON.parse(document.getElementById("data").textContent);
const [topology, timelines, moment, chooser] = ["topology", "timelines", "moment", "point"].map((id) => document.getElementById(id));
const LEFT = 110, WIDTH = 880, LANE = 46, SNAP = 4;
const WORDS = { blackhole: "cannot reach", loop: "loops towards", stale: "keeps a route to unreachable" };
let point, chosen;

function add(parent, tag, attributes = {}, text = "") {
  const element = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return parent.appendChild(element);
}

const across = (lane, t) => LEFT + (WIDTH * t) / lane.duration;
const seconds = (t) => `${Number(t.toFixed(4))} s`;

function curve([x1, y1], [x2, y2], bend) {
  const length = Math.hypot(x2 - x1, y2 - y1) || 1;
  const [dx, dy] = [(x2 - x1) / length, (y2 - y1) / length];
  return `M${x1 + dx * 10},${y1 + dy * 10} Q${(x1 + x2) / 2 - dy * bend},${(y1 + y2) / 2 + dx * bend} ${x2 - dx * 10},${y2 - dy * 10}`;
}

function drawTopology(lane, t, pairs) {
  const links = new Map(), routers = new Map();
  for (const record of lane.happenings.filter((each) => each.t <= t)) {
    if (record.kind === "link") links.set(record.link, record.state);
    if (record.kind === "router") routers.set(record.router, record.state);
  }
  const scale = ([x, y]) => [50 + 540 * x, 35 + 315 * y];
  const place = new Map(point.topology.routers.map(([name, ...at]) => [name, scale(at)]));
  topology.replaceChildren();
  const head = add(topology, "marker", { id: "head", viewBox: "0 0 8 8", refX: 8, refY: 4, markerWidth: 6, markerHeight: 6, orient: "auto" });
  add(head, "path", { d: "M0,0L8,4L0,8z", fill: "context-stroke" });
  const parallel = new Map();
  point.topology.links.forEach((link, number) => {
    const ends = [...link.ends].sort(), key = JSON.stringify(ends), before = parallel.get(key) ?? 0;
    parallel.set(key, before + 1);
    const d = link.hub
      ? ends.map((end) => `M${scale(link.hub)} L${place.get(end)}`).join(" ")
      : curve(...ends.map((end) => place.get(end)), 30 * Math.ceil(before / 2) * (-1) ** before);
    const state = links.get(number) ?? "up";
    add(add(topology, "path", { d, class: `link ${state}` }), "title", {}, `${link.label}: ${state}`);
  });
  for (const [source, destination, fault] of pairs) {
    const d = curve(place.get(source), place.get(destination), 36);
    add(topology, "path", { d, class: `pair ${fault}`, "marker-end": "url(#head)" });
  }
  const cutOff = new Set(pairs.filter((pair) => pair[2] !== "stale").map((pair) => pair[0]));
  for (const [name, [cx, cy]] of place) {
    const state = routers.get(name) ?? "stopped", crowded = place.size > 60;
    const circle = add(topology, "circle", { cx, cy, r: crowded ? 4 : 9, class: `router ${cutOff.has(name) ? "cut-off" : state}` });
    add(circle, "title", {}, `${name}: ${state}`);
    if (!crowded) add(topology, "text", { x: cx, y: cy - 14, "text-anchor": "middle" }, name);
  }
}

// The page holds the pairs of the longest states only, so a moment in a wrong period moves to the nearest of those.
function choose(index, wanted, slack = 0) {
  const lane = point.lanes[index];
  const distance = (start, end) => (start <= wanted && wanted < end ? -1 : Math.max(start - wanted, wanted - end));
  const nearest = (list, ends) => list.reduce((best, each) => (!best || distance(...ends(each)) < distance(...ends(best)) ? each : best), null);
  let period = nearest(lane.periods, (each) => each.slice(0, 2));
  if (period && distance(period[0], period[1]) >= slack) period = null;
  const within = period ? lane.snapshots.filter((each) => each.start >= period[0] && each.end <= period[1]) : [];
  const snapshot = nearest(within, (each) => [each.start, each.end]);
  const [start, end] = snapshot ? [snapshot.start, snapshot.end] : period ?? [wanted, Infinity];
  const t = start <= wanted && wanted < end ? wanted : start;
  chosen = { index, t };
  drawTopology(lane, t, snapshot?.pairs ?? []);
  const cursor = document.getElementById("cursor");
  for (const [name, value] of Object.entries({ x1: across(lane, t), x2: across(lane, t), y1: index * LANE + 4, y2: (index + 1) * LANE })) cursor.setAttribute(name, value);
  describe(lane, t, period, snapshot);
}

function describe(lane, t, period, snapshot) {
  moment.replaceChildren();
  add(moment, "h3", {}, `${lane.label} at ${seconds(t)}`);
  const event = lane.happenings.findLast((record) => record.kind === "event" && record.t <= t);
  add(moment, "p", { class: "aside" }, `Run ${lane.run}.` + (event ? ` Last event: ${event.event} ${event.target} at ${seconds(event.at)}.` : ""));
  if (!period) return add(moment, "p", {}, "Forwarding is correct.");
  if (period[2] === "waiting") return add(moment, "p", {}, "Not every router has started.");
  if (!snapshot) return add(moment, "p", {}, `Wrong from ${seconds(period[0])} to ${seconds(period[1])}. This page holds the pairs of longer periods only.`);
  add(moment, "p", {}, `Wrong pairs from ${seconds(snapshot.start)} to ${seconds(snapshot.end)}: ${snapshot.wrong_pairs}`);
  const list = add(moment, "ul"), lines = new Map();
  for (const [source, destination, fault] of snapshot.pairs) {
    const opening = `${source} ${WORDS[fault]} `;
    lines.set(opening, [...(lines.get(opening) ?? []), destination]);
  }
  for (const [opening, destinations] of lines) add(list, "li", {}, opening + destinations.join(", "));
  if (snapshot.wrong_pairs > snapshot.pairs.length) add(list, "li", {}, `and ${snapshot.wrong_pairs - snapshot.pairs.length} more`);
}

function drawLane(lane, index) {
  const y = index * LANE + 14;
  add(timelines, "text", { x: 0, y: y + 15 }, lane.label);
  const track = add(timelines, "rect", { x: LEFT, y, width: WIDTH, height: 22, class: "correct track" });
  track.addEventListener("click", (click) => {
    const box = track.getBoundingClientRect(), perPixel = lane.duration / box.width;
    choose(index, Math.max(click.clientX - box.left, 0) * perPixel, SNAP * perPixel);
  });
  for (const [start, end, state] of lane.periods) {
    const x = across(lane, start);
    add(timelines, "rect", { x, y, width: Math.max(across(lane, end) - x, 2), height: 22, class: `period ${state}` });
  }
  add(timelines, "path", { class: "change", d: lane.changes.map((t) => `M${across(lane, t)},${y + 23}v7`).join("") });
  for (const event of lane.happenings.filter((record) => record.kind === "event")) {
    const mark = add(timelines, "path", { class: "event", d: `M${across(lane, event.t)},${y}l-4,-7h8z` });
    add(mark, "title", {}, `${event.event} ${event.target} at ${seconds(event.at)}`);
  }
}

function showPoint() {
  point = points[chooser.selectedIndex];
  const [first] = point.lanes, bottom = point.lanes.length * LANE;
  timelines.replaceChildren();
  timelines.setAttribute("viewBox", `0 0 ${LEFT + WIDTH + 30} ${bottom + 24}`);
  point.lanes.forEach(drawLane);
  const power = 10 ** Math.floor(Math.log10(first.duration / 10));
  const step = [1, 2, 5, 10].find((each) => first.duration / (each * power) <= 12) * power;
  for (let t = 0; t <= first.duration * 1.0001; t += step) add(timelines, "text", { x: across(first, t), y: bottom + 16, "text-anchor": "middle" }, seconds(t));
  add(timelines, "line", { id: "cursor" });
  choose(0, first.duration);
}

timelines.addEventListener("keydown", (press) => {
  const { index, t } = chosen, starts = point.lanes[index].snapshots.map((each) => each.start);
  const move = {
    ArrowRight: [index, starts.find((start) => start > t) ?? point.lanes[index].duration],
    ArrowLeft: [index, starts.findLast((start) => start < t) ?? 0],
    ArrowDown: [Math.min(index + 1, point.lanes.length - 1), t],
    ArrowUp: [Math.max(index - 1, 0), t],
  }[press.key];
  if (!move) return;
  press.preventDefault();
  choose(...move);
});
for (const each of points) add(chooser, "option", {}, each.label);
chooser.selectedIndex = points.length - 1;
chooser.addEventListener("change", showPoint);
document.getElementById("point-label").hidden = points.length < 2;
showPoint();
