const { results, totals } = DATA;
const PARTS = [
  { label: "payload", colour: PALETTE[0], share: "peak_utilization" },
  { label: "internal: tags and padding", colour: PALETTE[1], share: "internal_fragmentation" },
  { label: "external: the rest of the heap", colour: PALETTE[2], share: "external_fragmentation" },
];
const KINDS = [
  { label: "real allocator", colour: PALETTE[5], simulated: false },
  { label: "classic design", colour: PALETTE[3], simulated: true },
];
const finished = results.filter((result) => result.status === "complete" && result.requests_per_second > 0);
const named = (result) => result.name + (result.status === "complete" ? "" : " *");
const perSecond = (value) => `${brief(value)}/s`;
const legend = (id, entries) => byId(id).append(...entries.map(({ label, colour }) => el("span", {}, swatch(colour), label)));

function showSummary() {
  byId("file").append(DATA.file);
  const stops = results.filter((result) => result.message).map((result) => `* ${result.name}: ${result.message}`);
  byId("warnings").append(...[...DATA.warnings, ...stops].map((text) => el("p", { className: "warning" }, text)));
  const best = (label, field, format) => {
    const [winner] = [...finished].sort((a, b) => b[field] - a[field]);
    return winner ? card(label, format(winner[field]), winner.name) : "";
  };
  byId("cards").append(
    card("Requests", count(totals.requests), `threads: ${totals.threads}, processes: ${DATA.processes.length}`),
    card("Peak live", bytes(totals.peak_live_bytes), `at most ${count(totals.peak_live_blocks)} blocks`),
    best("Best utilization", "peak_utilization", percent),
    best("Best throughput", "requests_per_second", perSecond),
  );
}

// Puts each name at the nearest place beside its point that is still clear.
function drawNames(plot, points) {
  const { ctx, bbox } = plot;
  const unit = devicePixelRatio;
  const taken = points.map(({ x, y }) => ({ x: x - 6 * unit, y, width: 12 * unit }));
  const isClear = (box) =>
    box.x >= bbox.left && box.x + box.width <= bbox.left + bbox.width && box.y >= 8 * unit && box.y <= bbox.top + bbox.height &&
    taken.every((other) => Math.abs(other.y - box.y) >= 13 * unit || box.x >= other.x + other.width || other.x >= box.x + box.width);
  ctx.save();
  Object.assign(ctx, { font: `${12 * unit}px system-ui, sans-serif`, textAlign: "left", textBaseline: "middle", lineWidth: unit });
  Object.assign(ctx, { fillStyle: themed("text"), strokeStyle: themed("muted") });
  for (const { x, y, result } of points) {
    const { width } = ctx.measureText(result.name);
    const places = [0, 7, -7, 14, -14, 28, -28, 42, -42, 56, -56].flatMap((down) =>
      [x + 10 * unit, x - 10 * unit - width].map((left) => ({ x: left, y: y + down * unit, width })),
    );
    const place = places.find(isClear);
    if (!place) continue;
    taken.push(place);
    ctx.fillText(result.name, place.x, place.y);
    if (Math.abs(place.y - y) > 7 * unit) ctx.stroke(new Path2D(`M${x} ${y}L${place.x > x ? place.x : place.x + width} ${place.y}`));
  }
  ctx.restore();
}

function showScatter() {
  if (!finished.length) return byId("scatter").append("No replay has a throughput to show.");
  const rows = [...finished].sort((a, b) => a.requests_per_second - b.requests_per_second);
  const speeds = rows.map((result) => result.requests_per_second);
  const points = (plot, inCanvas) =>
    rows.map((result) => ({
      result,
      x: plot.valToPos(result.requests_per_second, "x", inCanvas),
      y: plot.valToPos(result.peak_utilization, "y", inCanvas),
    }));
  const round = Array.from({ length: 36 }, (_, step) => [1, 2, 5][step % 3] * 10 ** Math.floor(step / 3 - 1));
  const ticks = round.filter((_, step) => round[step + 1] > speeds[0] / 1.1 && !(round[step - 1] >= speeds.at(-1) * 1.1));
  const options = {
    height: 420,
    cursor: { x: false, y: false, points: { show: false }, drag: { x: false } },
    scales: { x: { time: false, distr: 3, range: () => [ticks[0], ticks.at(-1)] }, y: { range: () => [0, 1.05] } },
    axes: [
      axis(brief, { label: "requests per second", splits: () => ticks, filter: () => ticks }),
      axis((share) => `${Math.round(100 * share)}%`, { label: "peak utilization" }),
    ],
    series: [{}, ...KINDS.map(({ colour }) => ({ stroke: colour, paths: () => null, points: { show: true, size: 11, fill: colour } }))],
    hooks: { draw: [(plot) => drawNames(plot, points(plot, true))] },
  };
  const columns = KINDS.map((kind) => rows.map((result) => (result.simulated === kind.simulated ? result.peak_utilization : null)));
  const plot = chart(byId("scatter"), options, [speeds, ...columns]);
  withTooltip(plot.over, ({ offsetX, offsetY }) => {
    const distance = ({ x, y }) => Math.hypot(x - offsetX, y - offsetY);
    const [nearest] = points(plot, false).sort((a, b) => distance(a) - distance(b));
    const { result } = nearest;
    return distance(nearest) < 30 && [
      el("strong", {}, result.name),
      fact("throughput", perSecond(result.requests_per_second)),
      fact("peak heap", bytes(result.peak_heap_bytes)),
      ...PARTS.map(({ label, colour, share }) => fact(label, percent(result[share]), colour)),
    ];
  });
  legend("scatter-legend", KINDS);
}

function showTables() {
  const column = (title, value, format) => ({ title, value, show: (result) => format(value(result)) });
  const name = { title: "Design or allocator", value: named };
  const bar = (result) =>
    el("div", { className: "shares" }, ...PARTS.map(({ colour, share }) => el("i", { style: `flex: ${result[share]}; background: ${colour}` })));
  const columns = [
    name,
    column("Throughput", (result) => result.requests_per_second, perSecond),
    column("Peak heap", (result) => result.peak_heap_bytes, bytes),
    ...["Utilization", "Internal", "External"].map((title, index) => column(title, (result) => result[PARTS[index].share], percent)),
    { title: "Heap at the peak", value: (result) => result.peak_utilization, show: bar },
    column("Examined per request", (result) => result.examined_per_request ?? -1, (blocks) => (blocks < 0 ? "–" : blocks.toFixed(1))),
  ];
  sortableTable(byId("results"), columns, results, { sortBy: 3 });
  if (!DATA.vm) return;
  byId("locality").hidden = false;
  byId("machine").append([`${DATA.vm.description}.`, ...DATA.vm.limits].join(" "));
  const costs = { "TLB misses": "tlb_misses", "Page-table pages": "page_table_pages", "Cache misses": "cache_misses", "Page faults": "page_faults" };
  const counts = Object.entries(costs).map(([title, field]) => column(title, (result) => result.vm[field], count));
  const marked = { ...name, value: (result) => named(result) + (result.vm.is_partial ? " (first references only)" : "") };
  sortableTable(byId("costs"), [marked, ...counts], results, { sortBy: 4 });
}

function showHeaps() {
  const heaps = results.map((result) => result.peak_heap_bytes);
  const shared = Math.max(0, ...heaps.filter((heap) => heap <= 3 * Math.min(...finished.map((result) => result.peak_heap_bytes))));
  // All panels come first, so that each chart is drawn at its final width.
  const panels = results.map((result) => {
    const title = el("h3", {}, named(result), el("span", {}, `${bytes(result.peak_heap_bytes)} at most`));
    return byId("heaps").appendChild(el("div", {}, title));
  });
  results.forEach(({ timeline, peak_heap_bytes }, index) => {
    const options = {
      height: 190,
      scales: { y: { range: () => [0, 1.05 * Math.max(shared, peak_heap_bytes, 1)] } },
      axes: [axis(brief, { size: 30 }), axis(bytes, { size: 66 })],
      // Each area is painted over the larger ones.
      series: [{}, ...[...PARTS].reverse().map(({ colour }) => ({ fill: colour, width: 0, points: { show: false } }))],
    };
    const columns = ["request", "heap_bytes", "block_bytes", "live_bytes"].map((field) => timeline.map((sample) => sample[field]));
    chart(panels[index], options, columns, (at) => {
      const { request, live_bytes, block_bytes, heap_bytes } = timeline[at];
      const amounts = [live_bytes, block_bytes - live_bytes, heap_bytes - block_bytes];
      return [el("strong", {}, `after ${count(request)} requests`), ...PARTS.map(({ label, colour }, part) => fact(label, bytes(amounts[part]), colour))];
    });
  });
  legend("heap-legend", PARTS);
}

showSummary();
showScatter();
showTables();
showHeaps();
