// The headline figures, the timeline and the histograms.
const PARTS = [
  ["payload", "Payload"],
  ["internal_fragmentation", "Padding and tags"],
  ["external_fragmentation", "Free but resident"],
  ["thread_caches", "Thread caches"],
  ["metadata", "Metadata"],
].map(([key, label], index) => ({ key, label, colour: PALETTE[index] }));

function showHeadline({ totals, map, allocator }) {
  document.title = `${DATA.command} · heapward profile`;
  byId("command").textContent = DATA.command;
  if (DATA.partial) byId("kind").textContent = "partial profile";
  byId("warnings").append(...DATA.warnings.map((text) => el("p", { className: "warning" }, text)));
  const { resident_bytes, payload } = map.moment;
  byId("cards").append(
    card("Peak live", bytes(totals.peak_live_bytes), `in a heap of ${bytes(totals.peak_heap_bytes)}`),
    card("Peak utilization", percent(totals.peak_utilization), "peak live bytes / peak heap size"),
    card("Resident at the peak", bytes(resident_bytes), `${percent(resident_bytes - payload, resident_bytes)} is overhead`),
    card("Allocations", brief(totals.allocations), `${bytes(totals.bytes_allocated)} in ${duration(totals.seconds)}`),
    card("Short-lived", percent(totals.short_lived, totals.allocations), `freed within ${DATA.shortLife} allocations`),
    card("Thread-cache hits", percent(allocator.cache_hit_rate), `${count(allocator.cache_misses)} misses`),
  );
}

function breakdown(title, moment) {
  const share = (part) => `${bytes(moment[part.key])} · ${percent(moment[part.key], moment.resident_bytes)}`;
  const parts = PARTS.map((part) => fact(part.label, share(part), part.colour)).reverse();
  return [el("div", { className: "hint" }, title), ...parts, fact("Resident", bytes(moment.resident_bytes))];
}

function showTimeline({ timeline, map, processes }) {
  if (processes.length > 1) byId("subject").textContent = `The resident heap of the largest process, ${DATA.largestProcess}.`;
  // Each area reaches down to zero, so the highest is drawn first.
  const top = (index) => timeline.map((moment) => PARTS.slice(0, index + 1).reduce((sum, part) => sum + moment[part.key], 0));
  const layers = PARTS.map((part, index) => ({ values: top(index), fill: part.colour })).reverse();
  const options = {
    height: 250,
    axes: [axis(duration, { space: 80 }), axis(bytes, { size: 68 })],
    series: [{}, ...layers.map(({ fill }) => ({ fill, stroke: fill, width: 0.5, points: { show: false } }))],
  };
  const columns = [timeline.map((moment) => moment.seconds), ...layers.map((layer) => layer.values)];
  const describe = (index) => [
    ...breakdown(`At ${duration(timeline[index].seconds)}`, timeline[index]),
    fact("Live bytes, resident or not", bytes(timeline[index].live_bytes)),
    fact("Largest free block", bytes(timeline[index].largest_free_block)),
  ];
  byId("breakdown").append(...breakdown(`Near the peak, at ${duration(map.moment.seconds)}`, map.moment));
  return chart(byId("timeline"), options, columns, describe);
}

function showHistogram(id, buckets, format, colour) {
  const total = buckets.reduce((sum, bucket) => sum + bucket.blocks, 0);
  if (!total) return byId(id).append("None.");
  // A bar spans from one tick to the next, so a tick is the least value of the bar after it.
  const edge = (index) => format(buckets[index]?.from ?? buckets.at(-1).to + 1);
  const options = {
    height: 200,
    cursor: { x: false, y: false, points: { show: false }, drag: { x: false } },
    scales: { x: { time: false, range: [0, buckets.length] } },
    axes: [axis(edge, { incrs: [1, 2, 4, 8, 16], space: 56, grid: { show: false } }), axis(brief, { incrs: wholeSteps })],
    series: [{}, { fill: colour, width: 0, points: { show: false }, paths: uPlot.paths.bars({ size: [0.86, Infinity] }) }],
  };
  const describe = (index) => {
    const bucket = buckets[index];
    const amount = bucket.bytes === undefined ? [] : [fact("Bytes", bytes(bucket.bytes))];
    const range = el("div", { className: "hint" }, `${count(bucket.from)} to ${count(bucket.to)}`);
    return [range, fact("Blocks", `${count(bucket.blocks)} · ${percent(bucket.blocks, total)}`), ...amount];
  };
  chart(byId(id), options, [buckets.map((_, index) => index + 0.5), buckets.map((bucket) => bucket.blocks)], describe);
}

function showFacts({ calls, totals, allocator }) {
  const counted = ([label, value]) => fact(label, count(value));
  const { coalesces, system_calls, page_faults, calls_per_second } = allocator;
  byId("calls").append(
    ...Object.entries(calls).sort((a, b) => b[1] - a[1]).map(counted),
    counted(["Failed", totals.failures]),
    counted(["Frees from another thread", allocator.cross_thread_frees]),
    fact("Copied by realloc", bytes(totals.copied_bytes)),
  );
  byId("allocator").append(
    fact("Throughput", calls_per_second ? `${brief(calls_per_second)} calls/s` : "too few calls"),
    counted(["Splits", allocator.splits]),
    counted(["Coalesced with the next block", coalesces.next]),
    counted(["Coalesced with the previous block", coalesces.previous]),
    counted(["Coalesced with both", coalesces.both]),
    counted(["Freed with no free neighbour", coalesces.neither]),
    fact("Largest free block", bytes(allocator.largest_free_block)),
  );
  byId("kernel").append(
    ...Object.entries(system_calls).map(([name, value]) => counted([`${name} calls`, value])),
    counted(["Minor page faults", page_faults.minor]),
    counted(["Major page faults", page_faults.major]),
  );
}

const wholeSteps = Array.from({ length: 45 }, (_, index) => [1, 2, 5][index % 3] * 10 ** Math.floor(index / 3));
showHeadline(DATA);
const timelinePlot = showTimeline(DATA);
showHistogram("sizes", DATA.sizes, bytes, PALETTE[0]);
showHistogram("lifetimes", DATA.lifetimes, (value) => scaled(value, 1024, ["", "K", "M", "G", "T"]), PALETTE[5]);
showFacts(DATA);
