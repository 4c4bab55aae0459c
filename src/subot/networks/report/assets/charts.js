"use strict";
(() => {
  const charts = JSON.parse(document.getElementById("chart-data").textContent);
  const isTouched = matchMedia("(pointer: coarse)").matches;

  // Names come in order of importance, and one that would cover an earlier one is hidden.
  function thinNames(chart) {
    const shown = [];
    for (const name of chart.querySelectorAll(".annotation")) {
      const box = name.getBoundingClientRect();
      const covers = (other) =>
        box.left < other.right && other.left < box.right &&
        box.top < other.bottom && other.top < box.bottom;
      const isHidden = shown.some(covers);
      name.style.visibility = isHidden ? "hidden" : "";
      if (!isHidden) shown.push(box);
    }
  }

  async function draw([id, { data, layout }]) {
    const chart = document.getElementById(id);
    if (layout.meta) chart.style.aspectRatio = 1 / (layout.meta.aspect + 0.04);
    if (isTouched) layout.dragmode = false; // a finger scrolls the page
    await Plotly.newPlot(chart, data, layout, {
      responsive: true,
      displaylogo: false,
      displayModeBar: id === "link_map" || (id !== "saving" && !isTouched && "hover"),
      modeBarButtons: [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "resetScale2d", "toImage"]],
      toImageButtonOptions: { filename: id, scale: 2 },
    });
    if (id === "link_map") {
      thinNames(chart);
      for (const event of ["plotly_afterplot", "plotly_relayout"]) chart.on(event, () => thinNames(chart));
    }
  }

  function fit(isPrinting) {
    document.body.classList.toggle("printing", isPrinting);
    for (const chart of document.querySelectorAll(".chart")) {
      Plotly.relayout(chart, { width: null, height: null, autosize: true, "font.size": isPrinting ? 9 : 12 });
    }
  }

  addEventListener("beforeprint", () => fit(true));
  addEventListener("afterprint", () => fit(false));
  Promise.all(Object.entries(charts).map(draw)).then(() => document.body.classList.add("drawn"));
})();
