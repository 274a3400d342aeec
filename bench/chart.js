// Draws the file that `--json` wrote: node bench/chart.js results.json > chart.svg
import { readFileSync } from 'node:fs';

const TITLES = {
  lookup: 'One product by id',
  page: '50 orders with customer, lines and products',
  write: 'Create a customer, place an order, adjust a stock',
};
const LABELS = {
  shop: 'The shop',
  recipe: 'Apollo + MikroORM recipe',
  postgraphile: 'PostGraphile 5',
  ceiling: 'Mercurius + hand-written SQL',
};
const WIDTH = 720;
const MARGIN = 16;
const BARS_LEFT = 232;
const LONGEST_BAR = 418;
const ROW = 24;

// Its own background, so that it can be read on a light page or a dark one.
const STYLE = `
  text { font: 13px system-ui, sans-serif; fill: #1f2328 }
  .title, text.shop { font-weight: 600 }
  .note { fill: #59636e }
  rect { fill: #afb8c1 }
  rect.shop { fill: #0969da }
  .background { fill: #fff }`;

function chart(results) {
  const shapes = [];
  let y = MARGIN;
  const text = (kind, x, content) =>
    shapes.push(`<text class="${kind}" x="${x}" y="${y + 14}">${content}</text>`);

  for (const [workload, rates] of Object.entries(results)) {
    text('title', MARGIN, `${workload}: ${TITLES[workload]}`);
    y += ROW;
    const fastest = Math.max(...Object.values(rates));
    for (const [server, rate] of Object.entries(rates)) {
      const width = Math.round((LONGEST_BAR * rate) / fastest);
      text(server, MARGIN, LABELS[server]);
      shapes.push(
        `<rect class="${server}" x="${BARS_LEFT}" y="${y}" width="${width}" height="18" rx="2"/>`,
      );
      text(server, BARS_LEFT + width + 6, Math.round(rate).toLocaleString('en-US'));
      y += ROW;
    }
    y += MARGIN;
  }
  text('note', MARGIN, 'Requests a second: longer is better. Each workload has its own scale.');

  const height = y + ROW + MARGIN / 2;
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}" role="img">
<title>Requests a second, by workload and server</title>
<style>${STYLE}
</style>
<rect class="background" width="${WIDTH}" height="${height}" rx="6"/>
${shapes.join('\n')}
</svg>`;
}

function isComparison(results) {
  return Object.entries(results).every(
    ([workload, rates]) =>
      workload in TITLES &&
      Object.entries(rates).every(([server, rate]) => server in LABELS && rate > 0),
  );
}

const file = process.argv[2];
const results = file && JSON.parse(readFileSync(file, 'utf8'));
if (!results || !isComparison(results)) {
  console.error('Usage: node bench/chart.js FILE, with a FILE from `npm run bench -- --json FILE`');
  process.exit(2);
}
console.log(chart(results));
