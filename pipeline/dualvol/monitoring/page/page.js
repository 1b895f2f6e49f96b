// Asks the scheduler for its runs, and draws them. The address's fragment chooses a run and a stage.

import { drawChart } from "./chart.js";
import {
  boundText, count, decimals, duration, element, percent, spent, stageName, valueAndError,
} from "./text.js";

const RETRY = 2000; // milliseconds, while the scheduler does not answer
const ENDINGS = {
  "bad input": "The problem was refused. Its client's output says why.",
  failed: "This run failed. Its client's output says why.",
  interrupted: "This run was interrupted.",
  lost: "This run's client has gone, or has been silent for a minute.",
};

const byId = (id) => document.getElementById(id);
const choice = () => new URLSearchParams(location.hash.slice(1));
const badge = (state) => element("span", `state ${state}`, state);

// Only what has changed, so that a click or a selection survives the next figures.
function fill(id, ...children) {
  const target = byId(id);
  const fresh = element("div", "", ...children).childNodes;
  [...fresh].forEach((node, at) => {
    const old = target.childNodes[at];
    if (!old) target.append(node);
    else if (!old.isEqualNode(node)) old.replaceWith(node);
  });
  while (target.childNodes.length > children.length) target.lastChild.remove();
}

function row(isChosen, target, title, ...cells) {
  const link = element("a", "", title);
  link.href = `#${new URLSearchParams(target)}`;
  const made = [link, ...cells].map((cell) => element("td", "", cell));
  return element("tr", isChosen ? "chosen" : "", ...made);
}

function figure(kind, title, value, error, note) {
  const number = [element("span", "value", value), " ", element("span", "error", error)];
  const parts = [element("h3", "", title), element("div", "", ...number)];
  return element("div", `figure ${kind}`, ...parts, element("small", "", note));
}

function boundFigure(name, title, bound, note) {
  return figure(name, title, ...(bound ? valueAndError(bound) : ["–", ""]), note);
}

function runningFigures(stage) {
  const figures = ["lower", "upper"].map((name) => {
    const bound = stage[name];
    const source = stage.dual_gives === name ? "dual" : "policy";
    const paths = bound?.total ? `: ${count(bound.paths)} of ${count(bound.total)} paths` : "";
    const title = `The ${stage.side} is at ${name === "lower" ? "least" : "most"}`;
    return boundFigure(name, title, bound, `from the ${source}${paths}`);
  });
  const { lower, upper } = stage;
  const gap = lower && upper && {
    value: upper.value - lower.value,
    stderr: Math.hypot(lower.stderr, upper.stderr),
  };
  const note = "before the allowances";
  return element("div", "side", ...figures, boundFigure("gap", "Gap", gap, note));
}

function resultFigures(side, result) {
  const [low, high] = result.interval;
  const places = decimals(high, (high - low) / 10);
  const interval = `[${low.toFixed(places)}, ${high.toFixed(places)}]`;
  const note = `the result for the ${side}`;
  return element(
    "div",
    `side result ${side}`,
    boundFigure("lower", `The ${side} is at least`, result.lower, note),
    boundFigure("upper", `The ${side} is at most`, result.upper, note),
    figure("interval", `Interval of the ${side}`, interval, "", "with errors and allowances"),
  );
}

function passTimes(pass, isLive) {
  const left = pass.seconds_left;
  if (pass.state === "finished") return `took ${spent(pass.seconds)}`;
  if (!isLive) return pass.state === "running" ? "stopped" : "not begun";
  if (pass.state === "waiting") return left === null ? "to come" : `about ${duration(left)} to come`;
  const soFar = `${spent(pass.seconds)} so far`;
  return left === null ? soFar : `${soFar}, ${duration(left)} left`;
}

function passBar(pass, isLive) {
  const bar = element("progress", "");
  bar.max = pass.total;
  bar.value = pass.done;
  bar.ariaLabel = pass.name;
  const heading = [element("b", "", pass.name), element("span", "share", percent(pass))];
  const times = element("small", "", passTimes(pass, isLive));
  return element("div", `pass ${pass.state}`, ...heading, bar, times);
}

function timeLeft(run, stage) {
  if (run.state !== "running") return "";
  if (run.seconds_left === null) return "estimating…";
  return `about ${duration(run.seconds_left)} left${stage?.round ? " in this round" : ""}`;
}

function assetsText({ assets, names }) {
  const more = assets > names.length ? `, and ${count(assets - names.length)} more` : "";
  return `${count(assets)} asset${assets === 1 ? "" : "s"}: ${names.join(", ")}${more}`;
}

function drawStages(run, shown) {
  byId("stages-section").hidden = run.stages.length < 2;
  const rows = run.stages.map((stage) => {
    const seconds = stage.passes.reduce((sum, pass) => sum + pass.seconds, 0);
    const cells = [boundText(stage.lower), boundText(stage.upper), spent(seconds)];
    const title = stageName(stage) || stage.passes[0].name;
    return row(stage === shown, { run: run.id, stage: stage.number }, title, ...cells);
  });
  fill("stages", ...rows);
}

function drawRun(run) {
  const numbered = (number) => run.stages.find((stage) => String(stage.number) === String(number));
  const current = numbered(run.stage);
  const chosen = choice().get("run") === run.id ? numbered(choice().get("stage")) : undefined;
  const stage = chosen ?? current;
  document.title = `${run.name}: ${run.state} · dualvol`;
  fill("name", run.name);
  fill("state", badge(run.state));
  fill("where", [stage && stageName(stage), ENDINGS[run.state]].filter(Boolean).join(". ") || " ");
  fill("left", timeLeft(run, current) || " ");
  fill("elapsed", run.seconds === null ? " " : `${spent(run.seconds)} elapsed`);
  fill("contract", run.problem?.contract ?? " ");
  fill("assets", run.problem ? assetsText(run.problem) : " ");
  const figures = Object.entries(run.results).map((pair) => resultFigures(...pair));
  if (stage?.side && (chosen || !(stage.side in run.results))) figures.unshift(runningFigures(stage));
  fill("figures", ...figures);
  fill("passes", ...(stage?.passes ?? []).map((pass) => passBar(pass, run.state === "running")));
  drawChart(byId("chart"), stage);
  drawStages(run, stage);
}

function runRow(run, shown) {
  const [stage] = run.stages;
  const isLive = run.state === "running";
  const pass = isLive && stage?.passes.find((each) => each.state === "running");
  const where = stage && run.state !== "finished" ? stageName(stage) : run.problem?.side;
  const now = [where, pass && `${pass.name} ${percent(pass)}`].filter(Boolean).join(" · ");
  const sides = run.state === "finished" ? Object.values(run.results) : run.stages;
  const bounds = ["lower", "upper"].map((name) => sides.map((s) => boundText(s[name])).join("\n"));
  const left = isLive && run.seconds_left !== null ? duration(run.seconds_left) : "";
  return row(run.id === shown?.id, { run: run.id }, run.name, badge(run.state), now, ...bounds, left);
}

function draw({ counts, runs, run }) {
  const states = Object.entries(counts).filter(([, number]) => number);
  fill("counts", states.map(([state, number]) => `${count(number)} ${state}`).join(" · ") || " ");
  byId("empty").hidden = runs.length > 0;
  byId("run").hidden = !run;
  byId("runs-section").hidden = runs.length < 2;
  if (run) drawRun(run);
  const rank = (each) => ({ running: 0, waiting: 1 })[each.state] ?? 2;
  fill("runs", ...[...runs].sort((a, b) => rank(a) - rank(b)).map((each) => runRow(each, run)));
}

async function ask(latest) {
  const query = new URLSearchParams({ run: choice().get("run") ?? "" });
  if (latest) query.set("after", latest.version);
  const reply = await fetch(`dualvol/runs.json?${query}`);
  if (!reply.ok) throw new Error(reply.statusText);
  return reply.json();
}

// The scheduler holds each request until it has news, which paces this loop.
async function follow() {
  let latest = null;
  addEventListener("hashchange", () => latest && draw(latest));
  for (;;) {
    const found = await ask(latest).catch(() => null);
    byId("notice").hidden = found !== null;
    if (found === null) {
      fill("notice", "The scheduler has closed, or cannot be reached. These are its last figures.");
      await new Promise((resolve) => setTimeout(resolve, RETRY));
    } else {
      latest = found;
      draw(latest);
    }
  }
}

follow();
