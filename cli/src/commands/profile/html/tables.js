// The tables of sites, of what grew, and of processes.
const MOST_ROWS = 200;

function frameText({ name, file, line, module }, className = "") {
  const place = line ? `${baseName(file ?? "")}:${line}` : baseName(module ?? "");
  return el("code", { className }, name, el("span", { className: "faint" }, name.startsWith(place) ? "" : ` ${place}`));
}

// The frame that says most, and its caller. It opens to the whole stack.
function stackCell({ stack, keyFrame }) {
  if (!stack.length) return "(no stack)";
  const frames = stack.map((index) => DATA.frames[index]);
  const callers = frames.slice(keyFrame + 1, keyFrame + 3).map(({ name }) => ` ‹ ${name}`).join("");
  const callee = el("code", { className: "faint" }, keyFrame === 1 ? `${frames[0].name} ‹ ` : "");
  const summary = el("summary", {}, callee, frameText(frames[keyFrame]), el("code", { className: "faint" }, callers));
  const whole = el("div", { className: "frames" }, ...frames.map((frame) => el("div", {}, frameText(frame))));
  return el("details", {}, summary, whole);
}

const siteColumn = { title: "Site", value: ({ stack, keyFrame }) => DATA.frames[stack[keyFrame]]?.name ?? "", show: stackCell };
const figure = (title, value, format) => ({ title, value, show: (row) => format(value(row)) });

function showSites() {
  const rows = SITES.filter(isSought);
  const shown = rows.length > MOST_ROWS ? `The first ${MOST_ROWS} of ${count(rows.length)}` : count(rows.length);
  const sought = byId("search").value ? " that match the search" : "";
  byId("sites-hint").textContent = `${shown} call stacks${sought}. Click a title to sort, and a site for its whole stack.`;
  const columns = [
    siteColumn,
    figure("At peak", (site) => site.bytes_at_peak, bytes),
    figure("Calls", (site) => site.allocations, count),
    figure("Bytes", (site) => site.bytes_allocated, bytes),
    figure("Short-lived", (site) => site.short_lived, count),
    figure("Copied", (site) => site.copied_bytes, bytes),
  ];
  sortableTable(byId("sites"), columns, rows, { sortBy: 1, limit: MOST_ROWS });
}

function showGrowth(grown) {
  byId("growth").hidden = false;
  const rise = (title, index, format) => figure(title, (row) => row.rises[index], (value) => `+${format(value)}`);
  const columns = [siteColumn, rise("At peak", 0, bytes), rise("Calls", 2, count), rise("Bytes", 1, bytes)];
  const rows = grown.map(([rises, [stack, keyFrame]]) => ({ rises, stack, keyFrame }));
  sortableTable(byId("grown"), columns, rows, { sortBy: 1, limit: MOST_ROWS });
}

function showProcesses(processes) {
  const command = (process) => process.command || process.executable;
  const total = (title, key, format) => figure(title, (process) => process.totals?.[key] ?? -1, (value) => (value < 0 ? "–" : format(value)));
  const columns = [
    { title: "Command", value: command, show: (row) => el("code", {}, command(row), el("div", { className: "faint" }, row.reason ?? "")) },
    figure("Id", (process) => process.pid, String),
    total("Peak live", "peak_live_bytes", bytes),
    total("Peak heap", "peak_heap_bytes", bytes),
    total("Calls", "allocations", count),
    total("Bytes", "bytes_allocated", bytes),
  ];
  sortableTable(byId("processes"), columns, processes, { sortBy: 2, limit: MOST_ROWS });
}

byId("search").addEventListener("input", showSites);
showSites();
if (DATA.grown) showGrowth(DATA.grown);
showProcesses(DATA.processes);
