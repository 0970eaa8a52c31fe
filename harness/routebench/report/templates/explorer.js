// The timelines, their zoom, and the account of the chosen moment.
const byId = (id) => document.getElementById(id);
const points = JSON.parse(byId("data").textContent);
const [timelines, moment, pointChooser, faultChooser] = ["timelines", "moment", "point", "fault"].map(byId);
const LANE = 62, EDGE = 6, SNAP = 5, NARROWEST = 0.001, MOST_FAULTS = 100;
const FAULTS = { loop: "loop", blackhole: "black hole", stale: "stale route" };
const WORDS = { blackhole: "cannot reach", loop: "loops towards", stale: "keeps a route to unreachable" };
let point, duration, faults, chosen, view, dragFrom = null;

const trackWidth = () => Math.max(timelines.getBoundingClientRect().width - 2 * EDGE, 1);
const seconds = (t) => `${Number(t.toFixed(6))} s`;
const lasting = (t) => (t < 0.9995 ? `${Number((t * 1000).toPrecision(3))} ms` : `${Number(t.toPrecision(3))} s`);
const within = (t, start, end) => start <= t && t < end;

function timeAt(pointer) {
  const share = (pointer.clientX - timelines.getBoundingClientRect().left - EDGE) / trackWidth();
  return view.start + view.span * Math.min(Math.max(share, 0), 1);
}

function drawTimelines() {
  const width = trackWidth(), end = view.start + view.span, bottom = point.lanes.length * LANE;
  const across = (t) => EDGE + (width * (Math.min(Math.max(t, view.start), end) - view.start)) / view.span;
  const visible = (t) => view.start <= t && t <= end;
  timelines.replaceChildren();
  timelines.setAttribute("height", bottom + 24);
  point.lanes.forEach((lane, index) => {
    const y = index * LANE + 26;
    add(timelines, "text", { x: EDGE, y: y - 11 }, lane.label);
    add(timelines, "rect", { x: EDGE, y, width: across(lane.duration) - EDGE, height: 22, class: "correct track" });
    for (const [from, to, state] of lane.periods.filter((each) => each[1] > view.start && each[0] < end)) {
      add(timelines, "rect", { x: across(from), y, width: Math.max(across(to) - across(from), 2), height: 22, class: `period ${state}` });
    }
    const changes = new Set(lane.changes.filter(visible).map((t) => Math.round(across(t))));
    add(timelines, "path", { class: "change", d: [...changes].map((x) => `M${x},${y + 23}v7`).join("") });
    for (const event of lane.happenings.filter((record) => record.kind === "event" && visible(record.t))) {
      const mark = add(timelines, "path", { class: "event", d: `M${across(event.t)},${y}l-4,-7h8z` });
      add(mark, "title", {}, `${event.event} ${event.target} at ${seconds(event.at)}`);
    }
  });
  const power = 10 ** Math.floor(Math.log10(view.span / 12));
  const room = (step) => 24 + 7.5 * (String(Math.ceil(end)).length + Math.max(0, 1 - Math.floor(Math.log10(step))) + 2);
  const step = [1, 2, 5, 10, 20, 50, 100].map((times) => times * power).find((each) => (width * each) / view.span >= room(each)) ?? view.span;
  for (let count = Math.ceil(view.start / step - 1e-6); count * step <= end + step * 1e-6; count++) {
    const x = across(count * step), text = seconds(count * step), half = 3.8 * text.length;
    add(timelines, "path", { class: "change", d: `M${x},${bottom}v5` });
    add(timelines, "text", { x: Math.min(Math.max(x, half), width + 2 * EDGE - half), y: bottom + 18, "text-anchor": "middle" }, text);
  }
  const x = across(chosen.t), top = chosen.index * LANE + 18;
  if (visible(chosen.t)) add(timelines, "line", { id: "cursor", x1: x, x2: x, y1: top, y2: top + 40 });
  add(timelines, "rect", { id: "selection", width: 0, height: bottom });
  byId("window").textContent = `${lasting(view.span)} from ${seconds(view.start)}`;
}

// `share` says where across the track the time `t` comes to lie.
function zoom(span, t = chosen.t, share = 0.5) {
  span = Math.min(Math.max(span, NARROWEST), duration);
  view = { span, start: Math.min(Math.max(t - span * share, 0), duration - span) };
  drawTimelines();
}

// The page holds the pairs of the longest states only, so a moment in a wrong period moves to the nearest of those.
function choose(index, wanted, slack = 0) {
  const lane = point.lanes[index];
  const distance = (start, end) => (within(wanted, start, end) ? -1 : Math.max(start - wanted, wanted - end));
  const nearest = (list, ends) => list.reduce((best, each) => (!best || distance(...ends(each)) < distance(...ends(best)) ? each : best), null);
  let period = nearest(lane.periods, (each) => each.slice(0, 2));
  if (period && distance(period[0], period[1]) >= slack) period = null;
  const snapshot = nearest(period ? snapshotsOf(lane, period) : [], (each) => [each.start, each.end]);
  const [start, end] = snapshot ? [snapshot.start, snapshot.end] : period ?? [wanted, Infinity];
  chosen = { index, period, snapshot, t: within(wanted, start, end) ? wanted : start, pair: snapshot?.pairs[0] };
  faultChooser.selectedIndex = faults.findIndex((fault) => fault.index === index && period && within(period[0], fault.start, fault.end));
  byId("zoom-fault").disabled = !period;
  if (!within(chosen.t, view.start, view.start + view.span * 1.0001)) zoom(view.span);
  drawTimelines();
  describe();
}

const snapshotsOf = (lane, [start, end]) => lane.snapshots.filter((each) => each.start >= start && each.end <= end);

// A fault lasts while forwarding is wrong in any way. It ranks by how long it lost packets, and start-up comes last.
function findFaults() {
  const found = [];
  point.lanes.forEach((lane, index) => {
    const lastStart = Math.max(0, ...lane.periods.filter((each) => each[2] === "waiting").map((each) => each[1]));
    for (const period of lane.periods.filter((each) => each[2] !== "waiting")) {
      const [start, end, state] = period, last = found.at(-1);
      if (last?.index !== index || last.end !== start) found.push({ index, start, lost: 0, periods: [], startUp: start <= lastStart });
      Object.assign(found.at(-1), { end }).periods.push(period);
      if (state !== "stale") found.at(-1).lost += end - start;
    }
  });
  return found.sort((a, b) => a.startUp - b.startUp || b.lost - a.lost || b.end - b.start - (a.end - a.start)).slice(0, MOST_FAULTS);
}

function chooseFault({ index, periods }) {
  const [period] = periods.toSorted((a, b) => (a[2] === "stale") - (b[2] === "stale") || b[1] - b[0] - (a[1] - a[0]));
  const harm = (snapshot) => snapshot.wrong_pairs * (snapshot.end - snapshot.start);
  const [worst] = snapshotsOf(point.lanes[index], period).sort((a, b) => harm(b) - harm(a));
  choose(index, worst?.start ?? period[0]);
}

function zoomToFault() {
  const { start, end } = faults[faultChooser.selectedIndex] ?? { start: chosen.period[0], end: chosen.period[1] };
  zoom(1.5 * (end - start), (start + end) / 2);
}

function showPath(list) {
  const lane = point.lanes[chosen.index];
  drawTopology(byId("topology"), point.topology, lane, chosen.t, chosen.pair);
  if (!chosen.pair) return;
  const [source, destination, , path, deadLink] = chosen.pair, last = path.at(-1) ?? source;
  list.replaceChildren();
  path.slice(1).forEach((next, hop) => add(list, "li", {}, `${path[hop]} sends it to ${next}`));
  const ending = path.indexOf(last) < path.length - 1 ? `${last} has had it before: a loop`
    : deadLink === null ? `${last} drops it: no route leads on to ${destination}`
    : `${last} sends it onto ${point.topology.links[deadLink].label}, where it is lost`;
  add(list, "li", {}, ending);
}

function describe() {
  const { index, t, period, snapshot } = chosen, lane = point.lanes[index];
  moment.replaceChildren();
  add(moment, "h3", {}, `${lane.label} at ${seconds(t)}`);
  const event = lane.happenings.findLast((record) => record.kind === "event" && record.t <= t);
  add(moment, "p", { class: "aside" }, `Run ${lane.run}.` + (event ? ` Last event: ${event.event} ${event.target} at ${seconds(event.at)}.` : ""));
  if (!snapshot?.pairs.length) {
    add(moment, "p", {}, !period ? "Forwarding is correct." : period[2] === "waiting" ? "Not every router has started."
      : snapshot ? "Packets for a destination that is gone go round in a loop."
      : `Wrong from ${seconds(period[0])} to ${seconds(period[1])}. This page holds the paths of longer periods only.`);
    return showPath();
  }
  const { start, end, pairs, wrong_pairs: count } = snapshot, worst = count > pairs.length ? `The worst ${pairs.length}` : "Worst first";
  add(moment, "p", {}, `${count === 1 ? "1 pair is" : `${count} pairs are`} wrong for ${lasting(end - start)} from ${seconds(start)}. ${worst}:`);
  const chooser = add(moment, "select", { id: "pair", "aria-label": "Wrong pair" }), list = add(moment, "ol", { id: "hops" });
  for (const [source, destination, fault] of pairs) add(chooser, "option", {}, `${source} ${WORDS[fault]} ${destination}`);
  chooser.selectedIndex = pairs.indexOf(chosen.pair);
  chooser.addEventListener("change", () => {
    chosen.pair = pairs[chooser.selectedIndex];
    showPath(list);
  });
  showPath(list);
}

function showPoint() {
  point = points[pointChooser.selectedIndex];
  duration = Math.max(...point.lanes.map((lane) => lane.duration));
  view = { start: 0, span: duration };
  faults = findFaults();
  faultChooser.replaceChildren();
  for (const { index, start, end, periods, startUp } of faults) {
    const kinds = Object.keys(FAULTS).filter((state) => periods.some((each) => each[2] === state)).map((state) => FAULTS[state]);
    add(faultChooser, "option", {}, `${point.lanes[index].label}, ${startUp ? "start-up" : seconds(start)}: ${kinds.join(", ")} for ${lasting(end - start)}`);
  }
  byId("fault-label").hidden = !faults.length;
  faults.length ? chooseFault(faults[0]) : choose(0, point.lanes[0].duration);
}

timelines.addEventListener("pointerdown", (press) => {
  dragFrom = { x: press.clientX, t: timeAt(press) };
  timelines.setPointerCapture(press.pointerId);
});
timelines.addEventListener("pointermove", (move) => {
  if (!dragFrom) return;
  byId("selection").setAttribute("x", Math.min(move.clientX, dragFrom.x) - timelines.getBoundingClientRect().left);
  byId("selection").setAttribute("width", Math.abs(move.clientX - dragFrom.x));
});
timelines.addEventListener("pointercancel", () => {
  dragFrom = null;
  drawTimelines();
});
timelines.addEventListener("pointerup", (release) => {
  const from = dragFrom, t = timeAt(release);
  dragFrom = null;
  if (!from) return;
  if (Math.abs(release.clientX - from.x) > 2 * SNAP) return zoom(Math.abs(t - from.t), (t + from.t) / 2);
  const index = Math.floor((release.clientY - timelines.getBoundingClientRect().top) / LANE);
  choose(Math.min(Math.max(index, 0), point.lanes.length - 1), t, (SNAP * view.span) / trackWidth());
});
timelines.addEventListener("wheel", (turn) => {
  if (!turn.ctrlKey) return; // a pinch, too; a plain wheel scrolls the page
  turn.preventDefault();
  const t = timeAt(turn);
  zoom(view.span * 1.01 ** Math.max(-70, Math.min(turn.deltaY, 70)), t, (t - view.start) / view.span);
}, { passive: false });
timelines.addEventListener("keydown", (press) => {
  const { index, t } = chosen, starts = point.lanes[index].snapshots.map((each) => each.start);
  const act = {
    ArrowRight: () => choose(index, starts.find((start) => start > t) ?? point.lanes[index].duration),
    ArrowLeft: () => choose(index, starts.findLast((start) => start < t) ?? 0),
    ArrowDown: () => choose(Math.min(index + 1, point.lanes.length - 1), t),
    ArrowUp: () => choose(Math.max(index - 1, 0), t),
    "+": () => zoom(view.span / 4),
    "-": () => zoom(view.span * 4),
  }[press.key];
  if (!act || press.ctrlKey || press.metaKey) return;
  press.preventDefault();
  act();
});
byId("zoom-in").addEventListener("click", () => zoom(view.span / 4));
byId("zoom-out").addEventListener("click", () => zoom(view.span * 4, view.start + view.span / 2));
byId("zoom-fault").addEventListener("click", zoomToFault);
byId("zoom-whole").addEventListener("click", () => zoom(duration));
faultChooser.addEventListener("change", () => chooseFault(faults[faultChooser.selectedIndex]));
pointChooser.addEventListener("change", showPoint);
addEventListener("resize", () => {
  drawTimelines();
  showPath(byId("hops"));
});
for (const each of points) add(pointChooser, "option", {}, each.label);
pointChooser.selectedIndex = points.length - 1;
byId("point-label").hidden = points.length < 2;
showPoint();
