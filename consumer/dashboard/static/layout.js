// Places a group's members so that linked ones stand together: edges pull, and all members repel.

const ROUNDS = 200;

// Returns points from -1 to 1 on each axis. The same graph always gets the same layout.
export function layOut(count, pairs) {
  const points = Array.from({ length: count }, (_, at) => {
    const radius = Math.sqrt((at + 0.5) / count); // A sunflower's spiral, best linked in the middle.
    return { x: radius * Math.cos(2.4 * at), y: radius * Math.sin(2.4 * at) };
  });
  const pull = (count * (count - 1)) / 2 / Math.max(pairs.length, 1);
  for (let round = 0; round < ROUNDS; round++) {
    const moves = points.map(({ x, y }) => ({ x: -0.1 * count * x, y: -0.1 * count * y }));
    const push = (one, other, strength) => {
      const [dx, dy] = [points[one].x - points[other].x, points[one].y - points[other].y];
      const force = strength(Math.max(Math.hypot(dx, dy), 0.01));
      moves[one].x += dx * force;
      moves[one].y += dy * force;
      moves[other].x -= dx * force;
      moves[other].y -= dy * force;
    };
    points.forEach((_, one) => points.slice(0, one).forEach((_, other) => push(one, other, (gap) => 1 / gap ** 2)));
    for (const [one, other] of pairs) push(one, other, (gap) => -pull * gap);
    const reach = 0.2 * (1 - round / ROUNDS);
    moves.forEach(({ x, y }, at) => {
      const share = Math.min(reach / Math.hypot(x, y), 0.3 / count);
      points[at].x += x * share;
      points[at].y += y * share;
    });
  }
  const [x, y] = ["x", "y"].map((axis) => {
    const values = points.map((point) => point[axis]);
    const [least, most] = [Math.min(...values), Math.max(...values)];
    return values.map((value) => (2 * value - least - most) / Math.max(most - least, 0.01));
  });
  return points.map((_, at) => ({ x: x[at], y: y[at] }));
}
