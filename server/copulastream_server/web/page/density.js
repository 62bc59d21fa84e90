// The density of the open pair's copula.

import { chart, ramp, tip } from "./charts.js";
import { percent } from "./format.js";
import { needRows, panel } from "./panel.js";
import { openPair, targetOf } from "./state.js";
import { heatMap, loadTiles, sharesOf, sideFor, valuesText } from "./tiles.js";

export function densityPanel(view) {
  const draw = chart(view);
  return panel(view, "density", {
    title: "Density",
    hint: "Where the rows fall, by their two ranks.",
    request: () => ({ target: targetOf(view.stream), pair: openPair(view.stream.spec) }),
    async load({ target, pair }, signal) {
      const tiles = await loadTiles(target, pair, signal);
      needRows(tiles.rows);
      return tiles;
    },
    draw(tiles, { pair }) {
      const side = sideFor(tiles.rows);
      const shares = sharesOf(tiles, side);
      // Thin tiles get only the palest of the cool colours, so that the eye goes to where the rows are.
      const shade = (times) => (times >= 1 ? Math.log2(times) : 0.7 * (times - 1));
      return draw(() => ({
        ...heatMap(shares.map((row) => row.map((share) => shade(share * side ** 2))), 3, pair),
        label: `The density of the ranks of ${pair.join(" and ")}`,
        legend: ramp("Fewer", "More rows than if unrelated"),
        tooltip: ({ pointNumber: [y, x] }) =>
          tip(
            `${(shares[y][x] * side ** 2).toFixed(1)} times the rows of unrelated columns`,
            [pair[0], valuesText(tiles.edges[0], x, side)],
            [pair[1], valuesText(tiles.edges[1], y, side)],
            ["Share of all rows", percent(shares[y][x])],
          ),
      }));
    },
    table(tiles, { pair }) {
      const side = sideFor(tiles.rows);
      const heading = [...pair.flatMap((name) => [`rank of ${name} from`, `rank of ${name} to`]), "share of rows"];
      const lines = sharesOf(tiles, side).flatMap((row, y) => row.map((share, x) => [x / side, (x + 1) / side, y / side, (y + 1) / side, share]));
      return [heading, ...lines];
    },
  });
}
