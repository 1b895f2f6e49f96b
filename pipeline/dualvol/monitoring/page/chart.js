// Both bounds against the share of their own paths, each inside its band of error.

const [WIDTH, HEIGHT] = [640, 300];
const [LEFT, RIGHT, TOP, BOTTOM] = [66, 52, 8, 40];
const ERRORS = 3; // as in the result's interval
const EARLY = 0.15; // of the paths so far: the wide bands before that would flatten the rest

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

const label = (x, y, anchor, text) => shape("text", { x, y, "text-anchor": anchor }, text);

function priceRange(bounds) {
  const ends = bounds.flatMap(({ history, paths }) =>
    history
      .filter(([count]) => count >= EARLY * paths)
      .flatMap(([, mean, error]) => [mean - ERRORS * error, mean + ERRORS * error]),
  );
  const [low, high] = [Math.min(...ends), Math.max(...ends)];
  const margin = Math.max(0.08 * (high - low), 1e-7 * Math.abs(high)) || 1;
  return [low - margin, high + margin];
}

// About five round prices, with their labels.
function ticks(low, high) {
  const power = Math.floor(Math.log10((high - low) / 6));
  const step = [1, 2, 5, 10].map((n) => n * 10 ** power).find((n) => (high - low) / n <= 6);
  const first = Math.ceil(low / step);
  const places = Math.min(Math.max(-Math.floor(Math.log10(step) + 1e-9), 0), 12);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, at) => {
    const price = (first + at) * step;
    return [price, price.toFixed(places)];
  });
}

function axes(x, y, low, high) {
  const prices = ticks(low, high).flatMap(([price, text]) => [
    shape("line", { class: "grid", x1: x(0), x2: x(1), y1: y(price), y2: y(price) }),
    label(LEFT - 8, y(price) + 4, "end", text),
  ]);
  const shares = [0, 25, 50, 75, 100].map((share) =>
    label(x(share / 100), HEIGHT - BOTTOM + 17, "middle", `${share}%`),
  );
  return [...prices, ...shares, label(x(0.5), HEIGHT - 4, "middle", "share of each bound's paths")];
}

function series({ name, history, total }, x, y) {
  const edge = (errors) =>
    history.map(([count, mean, error]) => `${x(count / total)},${y(mean + errors * error)}`);
  const [count, mean] = history.at(-1);
  const [cx, cy] = [x(count / total), y(mean)];
  const band = [...edge(ERRORS), ...edge(-ERRORS).reverse()];
  const inside = { "clip-path": "url(#plot)" };
  return shape(
    "g",
    { class: name },
    shape("polygon", { class: "band", points: band.join(" "), ...inside }),
    shape("polyline", { class: "mean", points: edge(0).join(" "), ...inside }),
    shape("circle", { cx, cy, r: 3.5 }),
    shape("text", { class: "label", x: cx + 8, y: cy + (name === "upper" ? -2 : 10) }, name),
  );
}

export function drawChart(svg, stage) {
  const bounds = ["lower", "upper"]
    .filter((name) => stage?.[name]?.history)
    .map((name) => ({ name, ...stage[name] }));
  if (!bounds.length) {
    const text = "The bounds come with the dual and policy passes.";
    svg.replaceChildren(label(WIDTH / 2, HEIGHT / 2, "middle", text));
    return;
  }
  const [low, high] = priceRange(bounds);
  const [width, height] = [WIDTH - LEFT - RIGHT, HEIGHT - TOP - BOTTOM];
  const x = (share) => LEFT + share * width;
  const y = (price) => TOP + ((high - price) / (high - low)) * height;
  svg.replaceChildren(
    shape("clipPath", { id: "plot" }, shape("rect", { x: LEFT, y: TOP, width, height })),
    ...axes(x, y, low, high),
    ...bounds.map((bound) => series(bound, x, y)),
  );
}
