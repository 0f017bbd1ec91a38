// The flame graph: a tree of functions, each as wide as its share of the chosen figure.
const SITES = DATA.sites.map(([figures, [stack, keyFrame]]) => ({ ...figures, stack, keyFrame }));
const METRICS = [
  { key: "bytes_at_peak", label: "Bytes at peak", format: bytes },
  { key: "bytes_allocated", label: "Bytes", format: bytes },
  { key: "allocations", label: "Calls", format: count },
];
const ROW_HEIGHT = 22;
const NARROWEST = 1.5;

const baseName = (path) => path.slice(path.lastIndexOf("/") + 1);

// Children are made when they are first drawn: most of a large tree never is.
function treeNode(frame, parent, sites) {
  const sums = Object.fromEntries(METRICS.map(({ key }) => [key, sites.reduce((sum, site) => sum + site[key], 0)]));
  return { frame, parent, sites, sums, depth: parent ? parent.depth + 1 : 0 };
}

function childrenOf(node) {
  if (node.children) return node.children;
  const frameOf = (site) => DATA.frames[site.stack.at(-1 - node.depth)];
  const groups = new Map();
  for (const site of node.sites.filter(frameOf)) {
    const { name } = frameOf(site);
    groups.has(name) ? groups.get(name).push(site) : groups.set(name, [site]);
  }
  return (node.children = [...groups.values()].map((sites) => treeNode(frameOf(sites[0]), node, sites)));
}

// The user's own code is warm and the rest is cool. A function always has the same shade.
function shade({ name, module, isUsers }) {
  if (module === undefined) return "hsl(215 18% 82%)";
  const spread = ([...name].reduce((hash, letter) => (hash * 31 + letter.codePointAt(0)) % 997, 7) % 32) / 32;
  return isUsers ? `hsl(${16 + 30 * spread} 92% 73%)` : `hsl(${190 + 32 * spread} 66% 79%)`;
}

const root = treeNode({ name: "all" }, null, SITES);
const view = { metric: METRICS[0], focus: root, matches: new Set() };
const nodeOf = new WeakMap();

function drawFlame() {
  const { metric, matches } = view;
  const weight = (node) => node.sums[metric.key];
  while (view.focus.parent && !weight(view.focus)) view.focus = view.focus.parent;
  const [boxes, full] = [[], byId("flame").clientWidth];
  let rows = 1;
  function addBox(node, left, width, className = "") {
    const box = el("button", { className }, width > 24 ? node.frame.name : "");
    box.classList.toggle("match", matches.has(node.frame));
    box.style = `left: ${left}px; width: ${width}px; top: ${node.depth * ROW_HEIGHT}px; background: ${shade(node.frame)}`;
    box.onclick = () => ((view.focus = node), drawFlame());
    nodeOf.set(box, node);
    boxes.push(box);
    rows = Math.max(rows, node.depth + 1);
  }
  function addTree(node, left, width) {
    addBox(node, left, width);
    for (const child of childrenOf(node).sort((a, b) => weight(b) - weight(a))) {
      const share = (full * weight(child)) / weight(view.focus);
      if (!(share >= NARROWEST)) break;
      addTree(child, left, share);
      left += share;
    }
  }
  for (let node = view.focus.parent; node; node = node.parent) addBox(node, 0, full, "above");
  addTree(view.focus, 0, full);
  byId("flame").replaceChildren(...boxes);
  byId("flame").style.height = `${rows * ROW_HEIGHT}px`;

  for (const button of byId("metrics").children) button.ariaPressed = button.textContent === metric.label;
  const matched = () => SITES.filter(isSought).reduce((sum, site) => sum + site[metric.key], 0);
  byId("matched").textContent = byId("search").value && `${percent(matched(), weight(root))} matched`;
}

const isSought = (site) => !byId("search").value || site.stack.some((index) => view.matches.has(DATA.frames[index]));

byId("metrics").append(
  ...METRICS.map((metric) => el("button", { onclick: () => ((view.metric = metric), drawFlame()) }, metric.label)),
);
byId("search").addEventListener("input", () => {
  const sought = byId("search").value.toLowerCase();
  const holdsIt = (frame) => [frame.name, baseName(frame.file ?? "")].some((text) => text.toLowerCase().includes(sought));
  view.matches = new Set(sought ? DATA.frames.filter(holdsIt) : []);
  drawFlame();
});
withTooltip(byId("flame"), ({ target }) => {
  const node = nodeOf.get(target);
  const share = ({ key, label, format }) => fact(label, `${format(node.sums[key])} · ${percent(node.sums[key], root.sums[key])}`);
  return node && [el("code", {}, node.frame.name), el("div", { className: "hint" }, node.frame.file ?? node.frame.module ?? ""), ...METRICS.map(share)];
});
onResize(byId("flame"), drawFlame);
drawFlame();
