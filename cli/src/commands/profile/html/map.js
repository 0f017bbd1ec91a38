// The map: the resident heap in address order, one square for each cell.
function showMap({ cells, cell_bytes, moment }) {
  const canvas = byId("map");
  canvas.hidden = !cells.length;
  byId("map-hint").textContent = cells.length
    ? `The resident heap in address order, when ${bytes(moment.live_bytes)} were live. A square is ${bytes(cell_bytes)}; a gap skips addresses that are not resident.`
    : "There is no map: nothing was allocated, or the process ended too soon.";
  const parts = [PARTS[0], PARTS[1], { ...PARTS[2], label: "Free or cached" }];
  const untouched = el("span", {}, swatch("var(--line)"), "Not resident");
  byId("map-legend").append(...parts.map((part) => el("span", {}, swatch(part.colour), part.label)), untouched);

  const squares = cells.flatMap((cell, index) => (index && cell[0] - cells[index - 1][0] > cell_bytes ? [null, cell] : [cell]));
  let [side, columns] = [1, 1];
  function draw() {
    const width = canvas.parentElement.clientWidth - 36;
    side = Math.max(6, Math.min(26, Math.floor(Math.sqrt((width * 230) / (squares.length || 1)))));
    columns = Math.floor(width / side);
    const height = Math.ceil(squares.length / columns) * side;
    Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    const [empty, inner] = [themed("line"), side - 1];
    squares.forEach((cell, index) => {
      if (!cell) return;
      const [left, top] = [(index % columns) * side, Math.floor(index / columns) * side];
      pen.fillStyle = empty;
      pen.fillRect(left, top, inner, inner);
      let floor = top + inner;
      parts.forEach(({ colour }, part) => {
        const height = (inner * cell[part + 1]) / cell_bytes;
        pen.fillStyle = colour;
        pen.fillRect(left, (floor -= height), inner, height);
      });
    });
  }
  withTooltip(canvas, ({ offsetX, offsetY }) => {
    const column = Math.floor(offsetX / side);
    const cell = column < columns && squares[Math.floor(offsetY / side) * columns + column];
    return cell && [el("code", {}, `0x${cell[0].toString(16)}`), ...parts.map(({ label, colour }, part) => fact(label, bytes(cell[part + 1]), colour))];
  });
  onResize(canvas, draw);
  draw();
}

showMap(DATA.map);
