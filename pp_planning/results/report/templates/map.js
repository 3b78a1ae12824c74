// Draws what map.py describes. Text from the net reaches the page only as textContent.
(() => {
  "use strict";
  const byId = (id) => document.getElementById(id);
  const { features, switches, layers, views, metres } = JSON.parse(byId("map-data").textContent);
  const PLAIN = { color: "#8a929b", width: 1, dashed: false };
  const MARK_RADII = { equipment: 10, regulator: 11, battery: 11, shunt: 11, source: 9, transformer: 5, bus: 3 };
  const MOST_TOLD = 5;
  // At zoom 0 a step of the data is a pixel, and the net a million pixels wide.
  const ZOOMS = { minZoom: -14, maxZoom: 1, zoomSnap: 0.25 };
  // A project is shown with its surroundings: at most this many doublings from the whole net.
  const closest = Math.max(1, Math.log2(features.length) / 2 - 1);

  function add(parent, tag, text = "") {
    const child = parent.appendChild(document.createElement(tag));
    child.textContent = text;
    return child;
  }

  const CORNERS = {
    source: [[0, -1.1], [1, 0.7], [-1, 0.7]],
    regulator: [[0, -1], [0.95, -0.31], [0.59, 0.81], [-0.59, 0.81], [-0.95, -0.31]],
    battery: [[0, -1], [1, 0], [0, 1], [-1, 0]],
    shunt: [[0, 1.1], [1, -0.7], [-1, -0.7]],
    switch: [[-1, -1], [1, -1], [1, 1], [-1, 1]],
    transformer: [[-1, -1], [1, -1], [1, 1], [-1, 1]],
  };
  const Mark = L.CircleMarker.extend({
    _updatePath() {
      const corners = CORNERS[this.options.mark];
      if (!corners) return L.CircleMarker.prototype._updatePath.call(this);
      if (!this._renderer._drawing || this._empty()) return;
      const pen = this._renderer._ctx, { x, y } = this._point;
      pen.beginPath();
      for (const [dx, dy] of corners) pen.lineTo(x + dx * this._radius, y + dy * this._radius);
      pen.closePath();
      this._renderer._fillStroke(pen, this);
    },
  });

  byId("map").hidden = false;
  const map = L.map("map-canvas", {
    ...ZOOMS,
    crs: L.CRS.Simple,
    renderer: L.canvas({ tolerance: 3 }),
    attributionControl: false,
    scrollWheelZoom: false,
  });
  const whole = L.latLngBounds(features.flatMap((feature) => feature.points));
  const showAll = () => map.fitBounds(whole, { padding: [24, 24], animate: false });
  showAll();
  // The wheel scrolls the page until the map is clicked.
  map.on("focus mousedown", () => map.scrollWheelZoom.enable());
  map.on("blur", () => map.scrollWheelZoom.disable());
  if (metres) {
    map.distance = (a, b) => metres * L.CRS.Simple.distance(L.latLng(a), L.latLng(b));
    L.control.scale({ imperial: false }).addTo(map);
  }

  // Features that lie on one another are told together, for only the top one can be pointed at.
  const stacks = new Map();
  const shapes = features.flatMap((feature, n) => {
    const { points, mark } = feature, own = [];
    const put = (shape, place) => {
      const key = place.map(String).sort().join(" ");
      if (!stacks.has(key)) stacks.set(key, []);
      stacks.get(key).push(n);
      own.push(Object.assign(shape, { n, stack: stacks.get(key) }));
    };
    if (points.length > 1) put(L.polyline(points), [points[0], points.at(-1)]);
    if (mark) put(new Mark(points.at(-1), { mark }), [points.at(-1)]);
    return own;
  });
  const marks = shapes.filter((shape) => shape.options.mark);
  const drawn = L.featureGroup().addTo(map);
  const halo = L.layerGroup().addTo(map);
  let view = views.at(-1), layer = 0, absent = new Set();

  function paint() {
    absent = new Set(view.absent);
    const { styles } = layers[layer], numbers = view.layers[layer].styles;
    const shown = shapes.filter((shape) => !absent.has(shape.n));
    // Lines lie below marks, small marks on large ones, and later styles on earlier ones. A bus
    // that the layer has no colour for must not hide its transformer's.
    const height = ({ n, options: { mark } }) => {
      const radius = mark === "bus" && numbers[n] < 0 ? MARK_RADII.transformer + 1 : MARK_RADII[mark];
      return (mark ? 100 * (20 - radius) : 0) + numbers[n];
    };
    drawn.clearLayers();
    for (const shape of shown.sort((a, b) => height(a) - height(b))) {
      const { color, width, dashed } = styles[numbers[shape.n]] ?? PLAIN, { mark } = shape.options;
      const isOutline = mark !== "bus" && mark !== "transformer";
      shape.setStyle(
        mark
          ? { color, stroke: isOutline, weight: 2, fillOpacity: isOutline ? 0 : 1 }
          : { color, weight: width, dashArray: dashed ? "4 5" : null },
      );
      drawn.addLayer(shape);
    }
    const used = new Set(shown.map((shape) => numbers[shape.n]));
    const legend = byId("map-legend");
    legend.replaceChildren();
    styles.forEach(({ name, color, width, dashed }, number) => {
      if (!used.has(number)) return;
      const entry = add(legend, "li");
      add(entry, "i").style.borderTop = `${Math.ceil(width)}px ${dashed ? "dashed" : "solid"} ${color}`;
      entry.append(name);
    });
    if (view.remark) add(legend, "li", view.remark).className = "alarm";
    for (const [title, menu] of menus) menu.value = view.choices[title] ?? "";
    tip.close();
  }

  // Marks shrink where there are so many in sight that they would hide the lines.
  let shrunk;
  function sizeMarks() {
    const inSight = map.getBounds();
    const count = marks.filter((mark) => inSight.contains(mark.getLatLng())).length;
    const factor = count > 2000 ? 0.3 : count > 100 ? 0.6 : 1;
    if (factor === shrunk) return;
    shrunk = factor;
    for (const shape of marks) {
      const { mark } = shape.options;
      shape.setRadius(MARK_RADII[mark] * (mark === "bus" ? factor : Math.sqrt(factor)));
    }
  }

  function describe(numbers) {
    const box = document.createElement("div");
    for (const n of numbers.slice(0, MOST_TOLD)) {
      const part = add(box, "section");
      add(part, "strong", features[n].id);
      add(part, "div", view.facts[n] ?? features[n].facts);
      view.layers.forEach(({ styles, texts }, number) => {
        const text = texts[n] === 1 ? layers[number].styles[styles[n]].name : texts[n];
        if (text) add(part, "div", `${layers[number].title}: ${text}`);
      });
      for (const line of features[n].bought ?? []) add(part, "div", line);
    }
    if (numbers.length > MOST_TOLD) add(box, "section", `and ${numbers.length - MOST_TOLD} more`);
    return box;
  }

  const tip = L.tooltip({ opacity: 1, direction: "right" });
  drawn.on("mouseover click", ({ propagatedFrom: { stack }, latlng }) => {
    const there = [...new Set(stack)].filter((n) => !absent.has(n));
    there.sort((a, b) => !features[a].bought - !features[b].bought);
    tip.options.offset = [10, 0];
    tip.setLatLng(latlng).setContent(describe(there)).openOn(map);
    // Keep it within the map's frame.
    const { offsetWidth: width, offsetHeight: height } = tip.getElement(), size = map.getSize();
    const { x, y } = map.latLngToContainerPoint(latlng);
    const beside = x + width + 20 < size.x ? 10 : Math.max(-x, -width - 20);
    tip.options.offset = [beside, Math.max(height / 2 - y, Math.min(0, size.y - y - height / 2))];
    tip.update();
  });
  drawn.on("mouseout", () => tip.close());

  // The view with these choices that keeps most of the present ones.
  function choose(wanted) {
    const fit = ({ choices }) =>
      [...menus.keys()].reduce((sum, title) => {
        const [entry, weight] = title in wanted ? [wanted[title], menus.size] : [view.choices[title], 1];
        return sum + weight * ((choices[title] ?? "") === (entry ?? ""));
      }, 0);
    const best = views.reduce((a, b) => (fit(b) > fit(a) ? b : a), view);
    if (best === view) return;
    view = best;
    paint();
  }

  function addMenu(title, entries, onChange) {
    const label = add(byId("map-menus"), "label", `${title} `), menu = add(label, "select");
    menu.name = title;
    for (const entry of entries) add(menu, "option", entry || "none").value = entry;
    menu.addEventListener("change", () => onChange(menu));
    label.hidden = entries.length < 2;
    return menu;
  }

  const menus = new Map();
  for (const title of new Set(views.flatMap(({ choices }) => Object.keys(choices)))) {
    const entries = [...new Set(views.map(({ choices }) => choices[title] ?? ""))];
    menus.set(title, addMenu(title, entries, (menu) => {
      // What is tagged is the switching of one net.
      if (document.querySelector("#map .tag")) halo.clearLayers();
      choose({ [title]: menu.value });
    }));
  }
  const colours = addMenu("Colour by", layers.map(({ title }) => title), ({ value }) => colourBy(value));
  function colourBy(title) {
    colours.value = title;
    layer = colours.selectedIndex;
    paint();
  }
  add(byId("map-menus"), "button", "Whole net").addEventListener("click", () => {
    halo.clearLayers();
    tellRow(null);
    showAll();
  });

  // The row's own words stand beside what it marks.
  function tellRow(row) {
    const panel = byId("map-row"), list = document.createElement("dl");
    for (const cell of [...(row?.cells ?? [])].filter(({ textContent }) => textContent)) {
      add(list, "dt", cell.dataset.label);
      add(list, "dd", cell.textContent);
    }
    panel.replaceChildren(list);
    panel.hidden = !row;
    map.invalidateSize({ animate: false });
  }

  function find(row, found, { elements, choices, tags, layer: title }) {
    tellRow(row);
    choose(choices);
    if (title) colourBy(title);
    halo.clearLayers();
    const glow = { color: "#d5c6ff", weight: 14, opacity: 0.8, interactive: false };
    found.forEach(({ id, points, mark }, n) => {
      const text = tags?.[elements.indexOf(id)], isSwitch = mark === "switch";
      const gear = { mark, radius: 5, color: "#1d2733", weight: 2, fillOpacity: 1, interactive: false };
      gear.fillColor = text === "close" ? "#1d2733" : "#fff";
      const shape = isSwitch
        ? new Mark(points[0], gear)
        : points.length > 1 ? L.polyline(points, glow) : L.circleMarker(points[0], glow);
      shape.addTo(halo);
      if (!isSwitch) shape.bringToBack();
      if (!text) return;
      const tag = add(document.createElement("div"), "span", isSwitch ? `${text} ${id}` : text);
      const direction = ["top", "left", "right", "bottom"][n % 4];
      shape.bindTooltip(tag, { permanent: true, direction, className: "tag" });
    });
    const maxZoom = map.getBoundsZoom(whole) + closest;
    map.fitBounds(found.flatMap(({ points }) => points), { padding: [70, 50], maxZoom, animate: false });
    byId("map").scrollIntoView();
  }

  const named = new Map([...features, ...switches].map((feature) => [feature.id, feature]));
  for (const row of document.querySelectorAll("tr[data-place]")) {
    const place = JSON.parse(row.dataset.place);
    const found = place.elements.map((id) => named.get(id)).filter(Boolean);
    if (!found.length) continue;
    Object.assign(row, { tabIndex: 0, title: "Show on the map", className: "placed" });
    row.addEventListener("click", () => getSelection().isCollapsed && find(row, found, place));
    row.addEventListener("keydown", ({ key }) => key === "Enter" && find(row, found, place));
  }

  const search = byId("outage-search");
  if (search) search.hidden = false;
  search?.addEventListener("input", ({ target: { value } }) => {
    // A number is a whole word, so that "line 8" does not find line 80.
    const wanted = value.trim().toLowerCase().replace("trafo", "transformer").replace(/\d$/, "$& ");
    for (const row of document.querySelectorAll("#outages tbody tr")) {
      const text = [...row.cells].map(({ textContent }) => `${textContent} `).join("").toLowerCase();
      row.hidden = !text.replace(/(\d)([,.)]\D)/g, "$1 $2").includes(wanted);
      if (wanted) row.closest("details").open = true;
    }
  });

  map.on("moveend", sizeMarks);
  sizeMarks();
  paint();
})();
