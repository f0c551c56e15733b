// Replaces the still picture of each explorable figure by a Plotly plot with a slider or a menu.
// Plotly is large, so only a page with such a figure loads it. If it fails to, the picture stays.
(() => {
  const plotly = new URL("plotly.min.js", document.currentScript.src);
  // Plotly reads a few HTML tags in labels, and TeX between dollar signs.
  const literal = (text) => text.replace(/[&<$]/g, (sign) => `&#${sign.charCodeAt(0)};`);

  function control(grid) {
    if (!grid.slider) {
      const menu = document.createElement("select");
      grid.settings.forEach((setting, index) => menu.add(new Option(setting, index)));
      return menu;
    }
    const limits = { type: "range", min: 0, max: grid.settings.length - 1 };
    return Object.assign(document.createElement("input"), limits);
  }

  function axis({ label, scale, range }) {
    return {
      title: { text: literal(label), standoff: 6 },
      type: scale,
      range: [...range],
      fixedrange: true,
      automargin: true,
      exponentformat: "power",
      // One label a decade, unless the axis spans too few.
      dtick: scale === "log" && range[1] - range[0] > 1.5 && range[1] - range[0] < 8 ? 1 : null,
      minorloglabels: "complete",
      gridcolor: "#e4e4e4",
      linecolor: "#555555",
      zeroline: false,
    };
  }

  function explore(holder) {
    const grid = JSON.parse(holder.dataset.grid);
    const [label, shown, plot] = ["label", "output", "div"].map((tag) => document.createElement(tag));
    const input = control(grid);
    input.value = grid.start;
    label.append(`${grid.control}: `, input, shown);
    holder.prepend(label, plot);

    function draw() {
      const setting = grid.settings[input.value];
      shown.textContent = grid.slider ? setting : "";
      input.setAttribute("aria-valuetext", setting);
      const curves = grid.frames[input.value].map((curve) => ({
        name: literal(curve.name),
        x: curve.x,
        y: curve.y,
        mode: curve.marked ? "lines+markers" : "lines",
        line: { color: curve.color, dash: curve.dash },
      }));
      const layout = {
        height: 400,
        margin: { l: 10, r: 12, t: 10, b: 10 },
        font: { size: 13, color: "#222222" },
        xaxis: axis(grid.x),
        yaxis: { ...axis(grid.y), hoverformat: ".4g" },
        legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom" },
        hovermode: "x unified",
      };
      return Plotly.react(plot, curves, layout, { displayModeBar: false, responsive: true });
    }

    input.addEventListener("input", draw);
    draw().then(() => holder.classList.add("mapkit-live"));
  }

  document.addEventListener("DOMContentLoaded", () => {
    const holders = document.querySelectorAll(".mapkit-explorer");
    if (!holders.length) return;
    window.PlotlyConfig = { MathJaxConfig: "local" };
    const onload = () => holders.forEach(explore);
    document.head.append(Object.assign(document.createElement("script"), { src: plotly, onload }));
  });
})();
