// The page's controls.

function drawAll() {
  drawImportance();
  if (!rows.length || !features.length) return;
  // A text is one row, so the views that compare rows have nothing to show.
  const isText = byId("passage") !== null;
  for (const section of document.querySelectorAll(".scripted")) section.hidden = isText && section.matches(".of-rows");
  for (const block of document.querySelectorAll("[data-output]")) block.hidden = block.dataset.output !== byId("output").value;
  if (!isText) {
    drawBeeswarm();
    drawDependence();
    drawCohorts();
  }
  listRows();
}

const choices = (names) => names.map((name, at) => new Option(name, at));
byId("output").append(...choices(data.outputs.map(({ name }) => name ?? "")));
byId("output").value = data.firstOutput;
byId("feature").append(...choices(data.names));
byId("colour").append(new Option("nothing", -1), ...choices(data.names).filter((_, at) => data.columns[at]));
byId("cohort").append(...choices(namedColumns.map(([name]) => name)));
byId("output-control").hidden = data.outputs.length < 2;
byId("all-control").hidden = features.length <= STEPS;
for (const [ids, event, draw] of [
  [["output", "all"], "change", drawAll],
  [["feature", "colour"], "change", drawDependence],
  [["cohort", "cohort-measure"], "change", drawCohorts],
  [["rows"], "change", drawWaterfall],
  [["search", "order"], "input", () => listRows("")],
]) {
  for (const id of ids) byId(id).addEventListener(event, draw);
}
let drawnWidth = innerWidth;
addEventListener("resize", () => drawnWidth !== (drawnWidth = innerWidth) && drawAll());
listPairs();
listWorst();
drawAll();
