// Draws the charts and the map of a report from the JSON that explorer.py wrote.
"use strict";

const byId = (id) => document.getElementById(id);
const { axis, panels, runs, most_lines: mostLines } = JSON.parse(byId("samples").textContent);
const COLOURS = ["#1f77b4", "#ff7f0e", "#2ca02c", "#d62728", "#9467bd", "#8c564b", "#e377c2", "#555555",
                 "#bcbd22", "#17becf"];
const DASHES = ["solid", "dash", "dot", "dashdot"];
const PANELS_AT_FIRST = 4;
const CONFIG = {
  responsive: true, displaylogo: false, showTips: false, doubleClick: "autosize",
  modeBarButtons: [["zoom2d", "pan2d", "autoScale2d", "toImage"]],
};
const overlaid = runs.length > 1;
let span = null; // of time, shared by all charts

// Plotly reads tags and entities in its labels, and names are the user's own.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const counted = (number) => number.toLocaleString("en");
const unpacked = (text, Type = Float32Array) =>
  new Type(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
const column = (values, index, rows) => values.subarray(index * rows, (index + 1) * rows);

function times(text) {
  // As numbers, dates would be moved to the reader's time zone.
  const asDate = (ms) => new Date(Math.round(ms)).toISOString().slice(0, -1);
  return Array.from(unpacked(text, Float64Array), axis.type === "date" ? asDate : Number);
}

function added(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

runs.forEach((run, index) => {
  run.colour = COLOURS[index % COLOURS.length];
  run.width = overlaid ? 1.2 + 1.6 * (1 - index / (runs.length - 1)) : 1.5; // equal curves all stay in sight
  run.time = times(run.time);
  run.event_time = times(run.event_time);
  run.lines = run.groups.map((group, panel) => {
    const values = unpacked(group.lines);
    return group.names.map((owner, k) => (
      { run, owner, name: `${owner}.${panels[panel].signal}`, y: column(values, k, run.time.length) }));
  });
});

function curve(run, name, y, line, more = {}) {
  return {
    x: run.time, y, name: plain(overlaid ? `${run.label}: ${name}` : name),
    mode: y.length > 1 ? "lines" : "markers", line: { width: run.width, simplify: false, ...line },
    hovertemplate: "%{fullData.name}<br>%{y:.6~g} at %{x}<extra></extra>", ...more,
  };
}

function curves(lines) {
  const owners = [...new Set(lines.map((line) => line.owner))];
  return lines.map(({ run, owner, name, x, y }) => {
    const k = owners.indexOf(owner);
    const style = overlaid ? { color: run.colour, dash: DASHES[k % DASHES.length] }
                           : { color: COLOURS[k % COLOURS.length] };
    return curve(run, name, y, style, x ? { x } : {});
  });
}

function band(run, group) {
  const values = unpacked(group.band);
  const [lowest, median, highest] = [0, 1, 2].map((k) => column(values, k, run.time.length));
  const edge = { color: run.colour, width: 0.7 }, legendgroup = run.label;
  return [
    curve(run, "lowest", lowest, edge, { legendgroup, showlegend: false }),
    curve(run, "highest", highest, edge,
          { legendgroup, showlegend: false, fill: "tonexty", fillcolor: run.colour + (overlaid ? "14" : "30") }),
    curve(run, `median of ${counted(group.count)}`, median, { color: run.colour }, { legendgroup }),
  ];
}

function eventMarks(run) {
  const at = (time) => run.events.filter((_, k) => run.event_time[k] === time).slice(0, 8).map(plain).join("<br>");
  return {
    x: run.event_time, y: run.events.map(() => 0.98), yaxis: "y2", text: run.event_time.map(at),
    mode: "markers", marker: { symbol: "triangle-down", size: 8, color: overlaid ? run.colour : "#566270" },
    showlegend: false, cliponaxis: false, hovertemplate: "%{text}<br>at %{x}<extra></extra>",
  };
}

function chart(parent, label, data) {
  const element = added(parent, "div", { className: "chart" });
  Plotly.newPlot(element, [...data, ...runs.filter((run) => run.events.length).map(eventMarks)], {
    height: 300, margin: { l: 70, r: 35, t: 24, b: 45 }, hovermode: "closest",
    modebar: { orientation: "v" },
    showlegend: true, legend: { font: { size: 11 }, orientation: "h", y: 1.03, yanchor: "bottom", traceorder: "normal" },
    xaxis: { ...structuredClone(axis), zeroline: false, ...(span && { range: [...span] }) },
    yaxis: { title: { text: plain(label) }, zeroline: false, exponentformat: "none" },
    yaxis2: { overlaying: "y", range: [0, 1], visible: false, fixedrange: true, autorange: false },
  }, CONFIG);
  element.on("plotly_relayout", (change) => {
    if (!change["xaxis.autorange"] && !("xaxis.range[0]" in change)) return;
    const wanted = change["xaxis.autorange"] ? null : [...element.layout.xaxis.range];
    if (String(wanted) === String(span)) return;
    span = wanted;
    for (const other of document.querySelectorAll(".chart")) {
      if (other !== element) Plotly.relayout(other, span ? { "xaxis.range": [...span] } : { "xaxis.autorange": true });
    }
  });
  return element;
}

function cleared(parent) {
  parent.querySelectorAll(".chart").forEach((element) => Plotly.purge(element));
  parent.replaceChildren();
  return parent;
}

// A word is a whole name or a glob. If it matches nothing so, it is a part of a name.
function nameFilter(text) {
  const every = runs.flatMap((run) => run.lines.flat());
  const tests = text.split(",").map((word) => word.trim()).filter(Boolean).map((word) => {
    const source = word.replace(/[.+^${}()|[\]\\]/g, "\\$&").replace(/\*+/g, ".*").replaceAll("?", ".");
    const whole = new RegExp(`^${source}$`, "i"), part = new RegExp(source, "i");
    const isWhole = (line) => whole.test(line.owner) || whole.test(line.name);
    return every.some(isWhole) ? isWhole : (line) => part.test(line.name);
  });
  return tests.length ? (line) => tests.some((test) => test(line)) : null;
}

function drawPanels() {
  const parent = cleared(byId("charts")), filter = nameFilter(byId("names").value);
  panels.forEach((panel, index) => {
    const lines = runs.flatMap((run) => run.lines[index]).filter(filter ?? Boolean);
    panel.box.parentElement.classList.toggle("unmatched", !lines.length);
    if (!panel.box.checked || !lines.length) return;
    const banded = filter ? [] : runs.filter((run) => run.groups[index].band);
    const single = lines.filter((line) => !banded.includes(line.run));
    const owners = [...new Set(single.map((line) => line.owner))], shown = owners.slice(0, mostLines);
    const note = banded.length ? ", from lowest to highest"
      : owners.length > shown.length ? `, the first ${shown.length} of ${counted(owners.length)} names` : "";
    added(parent, "h3", { textContent: `${panel.label}: ${panel.kind}${note}` });
    chart(parent, panel.label, [
      ...banded.flatMap((run) => band(run, run.groups[index])),
      ...curves(single.filter((line) => shown.includes(line.owner))),
    ]);
  });
  if (!parent.children.length) {
    added(parent, "p", { className: "note", textContent: "No channel of the ticked quantities matches." });
  }
}

function setUpPanels() {
  // Each quantity once, before a second kind of device with the same quantity.
  const isFirst = (panel) => panels.find((other) => other.signal === panel.signal) === panel;
  const atFirst = [...panels.filter((panel) => isFirst(panel) || panel.signal === "p_kw"), ...panels];
  const ticked = [...new Set(atFirst)].slice(0, PANELS_AT_FIRST);
  for (const panel of panels) {
    const label = added(byId("quantities"), "label");
    panel.box = added(label, "input", { type: "checkbox", checked: ticked.includes(panel), onchange: drawPanels });
    label.append(` ${panel.label}: ${panel.kind}`);
  }
  const owners = new Set(runs.flatMap((run) => run.groups.flatMap((group) => group.names)));
  for (const value of owners) added(byId("known-names"), "option", { value });
  byId("names").oninput = drawPanels;
  for (const run of runs) {
    const all = run.groups.reduce((sum, group) => sum + group.count, 0), kept = run.lines.flat().length;
    const say = (text) => byId("thinning").append(overlaid ? `${run.label}: ${text} ` : `${text} `);
    if (kept && run.time.length < run.samples) {
      say(`The ${counted(run.samples)} samples are cut into ${counted(run.time.length / 2)} slices. ` +
          "The lowest and the highest value of each slice are drawn at its two ends.");
    }
    if (kept < all) {
      say(`Of ${counted(all)} channels, the ${counted(kept)} most extreme can be chosen by name. Bands cover all.`);
    }
  }
  drawPanels();
}

function setUpMap(mapped) {
  const slider = byId("moment"), element = byId("map");
  let run, chosen, reach = 0.01;
  for (const { map, label } of mapped) {
    Object.assign(map, { time: times(map.time), v_pu: unpacked(map.v_pu), places: unpacked(map.places) });
    const away = map.v_pu.map((v_pu) => Math.abs(v_pu - 1) || 0);
    const farthest = away.reduce((best, value, k) => (value > away[best] ? k : best), 0);
    map.worst = { bus: map.buses[Math.floor(farthest / map.time.length)], frame: farthest % map.time.length };
    reach = Math.max(reach, Math.min(away[farthest], 0.1));
    added(byId("mapped-run"), "option", { textContent: label });
  }
  const frame = () => run.map.buses.map((_, bus) => run.map.v_pu[bus * run.map.time.length + +slider.value]);
  const place = (bus) => [0, 1].map((k) => column(run.map.places, k, run.map.buses.length)[bus]);

  function showMoment() {
    byId("when").textContent = run.map.when[slider.value];
    const v_pu = frame(), x = run.map.time[slider.value];
    Plotly.restyle(element, { "marker.color": [v_pu], customdata: [v_pu] }, 1);
    const line = { color: "#566270", width: 1, dash: "dot" };
    Plotly.relayout(byId("bus").querySelector(".chart"),
                    { shapes: [{ type: "line", x0: x, x1: x, yref: "paper", y0: 0, y1: 1, line }] });
  }

  function showBus(name) {
    chosen = name;
    const lines = mapped.flatMap((one) => {
      const { buses, channels, time, v_pu } = one.map, bus = buses.indexOf(name);
      if (bus < 0) return [];
      const found = one.lines.flat().filter((line) => channels[bus].includes(line.name));
      if (found.length === channels[bus].length && found.length <= mostLines) return found;
      return [{ run: one, owner: name, name: "farthest from 1 pu", x: time, y: column(v_pu, bus, time.length) }];
    });
    added(cleared(byId("bus")), "h3", { textContent: `Voltage at bus ${name}` });
    chart(byId("bus"), "Voltage (pu)", curves(lines));
    const [x, y] = place(run.map.buses.indexOf(name));
    Plotly.restyle(element, { x: [[x]], y: [[y]] }, 2);
    showMoment();
  }

  function showRun() {
    const first = !run;
    run = mapped[byId("mapped-run").selectedIndex];
    const { buses, places, time, worst } = run.map, ends = unpacked(run.map.branches);
    const broken = (k) => Array.from(column(ends, k, ends.length / 2)).flatMap((v, n) => (n % 2 ? [v, null] : [v]));
    const size = Math.max(5, Math.min(14, 150 / Math.sqrt(buses.length)));
    slider.max = time.length - 1;
    if (first) slider.value = worst.frame;
    Plotly.react(element, [
      { x: broken(0), y: broken(1), mode: "lines", line: { color: "#aab2bb", width: 1 }, hoverinfo: "skip" },
      { x: column(places, 0, buses.length), y: column(places, 1, buses.length), text: buses.map(plain),
        mode: "markers", hovertemplate: "%{text}<br>%{customdata:.4f} pu<extra></extra>",
        marker: { size, color: frame(), cmin: 1 - reach, cmax: 1 + reach, line: { color: "#566270", width: 0.5 },
                  colorscale: [[0, "#b2182b"], [0.25, "#ef8a62"], [0.5, "#f7f7f7"], [0.75, "#67a9cf"], [1, "#2166ac"]],
                  colorbar: { title: { text: "Voltage (pu)", side: "right" }, thickness: 14 } } },
      { x: [], y: [], mode: "markers", hoverinfo: "skip",
        marker: { symbol: "circle-open", size: size + 10, color: "black", line: { width: 2 } } },
    ], {
      height: 460, margin: { l: 10, r: 10, t: 24, b: 10 }, showlegend: false, hovermode: "closest",
      xaxis: { visible: false }, yaxis: { visible: false, scaleanchor: "x" },
    }, CONFIG);
    showBus(buses.includes(chosen) ? chosen : worst.bus);
  }

  byId("feeder").hidden = false;
  byId("mapped-run").hidden = !overlaid;
  byId("mapped-run").onchange = showRun;
  slider.oninput = showMoment;
  showRun();
  element.on("plotly_click", ({ points }) => showBus(run.map.buses[points[0].pointIndex]));
}

byId("explorer").hidden = false;
setUpPanels();
if (runs.some((run) => run.map)) setUpMap(runs.filter((run) => run.map));
else byId("no-map").hidden = false;
