// Figures as words, and words as elements. Nothing on the page is ever parsed as HTML.

export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

// An estimate: rounded up, as in the terminal.
export function duration(seconds) {
  if (seconds <= 99) return `${Math.ceil(seconds)} s`;
  const minutes = Math.ceil(seconds / 60);
  return minutes <= 99 ? `${minutes} min` : `${(minutes / 60).toFixed(1)} h`;
}

export function spent(seconds) {
  const whole = Math.round(seconds);
  const minutes = Math.floor(whole / 60);
  if (whole < 100) return `${seconds < 10 ? seconds.toFixed(1) : whole} s`;
  if (minutes < 60) return `${minutes} min ${whole % 60} s`;
  return `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

// Enough to show two digits of the error, and at most eight of the value.
export function decimals(value, error) {
  const resolution = Math.max(error, 1e-6 * Math.abs(value)) || 1;
  return Math.min(Math.max(1 - Math.floor(Math.log10(resolution)), 2), 10);
}

export function valueAndError(bound) {
  const places = decimals(bound.value, bound.stderr);
  return [bound.value.toFixed(places), `± ${bound.stderr.toFixed(places)}`];
}

export const boundText = (bound) => (bound ? valueAndError(bound).join(" ") : "–");
export const count = (number) => number.toLocaleString("en-US");
export const percent = (pass) => `${Math.floor((100 * pass.done) / pass.total)}%`;

export function stageName(stage) {
  const parts = [stage.side, stage.round && `round ${stage.round}`, stage.part];
  return parts.filter(Boolean).join(" · ");
}
