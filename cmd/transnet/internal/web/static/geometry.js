// Where things stand in the picture of the ring. A turn runs from 0 to 1, clockwise from the top.

export const RADIUS = 270;

// turnOf places a node or a key. Positions reach 20!, far past 2^53, so they
// arrive as strings and become a number only once they are a fraction.
export function turnOf({ position, permutation }) {
  const size = permutation.reduce((product, _, i) => product * BigInt(i + 1), 1n);
  return Number((BigInt(position) << 48n) / size) / 2 ** 48;
}

export const polar = (turn, radius = RADIUS) => [radius * Math.sin(2 * Math.PI * turn), -radius * Math.cos(2 * Math.PI * turn)];

export const turnAt = ([x, y]) => (Math.atan2(x, -y) / (2 * Math.PI) + 1) % 1;

// offset is the shorter way from one turn to another, from -0.5 to 0.5.
export const offset = (from, to) => ((to - from + 1.5) % 1) - 0.5;

export const xy = (point) => point.map((coordinate) => coordinate.toFixed(1)).join(" ");

export const spoke = (turn, from, to) => `M${xy(polar(turn, from))}L${xy(polar(turn, to))}`;

export const arc = (from, to, radius) => `M${xy(polar(from, radius))}A${radius} ${radius} 0 0 1 ${xy(polar(to, radius))}`;

// apex is the middle of a curve between two turns: at least depth inside the ring, and deeper the farther apart they are.
export function apex(from, to, depth) {
  const way = offset(from, to);
  return polar(from + way / 2, (RADIUS - depth) * Math.cos(Math.PI * way) ** 1.5);
}

// curve joins two turns by way of a point. Its handles are spread, so that ends that nearly meet still make a loop.
export function curve(from, to, middle, leastSpread = 0) {
  const [a, b] = [polar(from), polar(to)];
  const way = offset(from, to);
  const spread = Math.max(leastSpread, Math.hypot(b[0] - a[0], b[1] - a[1]) / 6);
  const along = polar(from + way / 2 + (way < 0 ? -0.25 : 0.25), spread);
  const handle = (side) => xy(middle.map((m, i) => (8 * m - a[i] - b[i]) / 6 + side * along[i]));
  return `M${xy(a)}C${handle(-1)} ${handle(1)} ${xy(b)}`;
}
