// What the plugin alone costs an unchanged MikroORM app, against a bare `em.transactional`.
import { compare } from '../harness/compare.js';
import { medianOf, printMeasurements, printTable, spread, verdict } from '../harness/report.js';

const TARGET_PERCENT = 5;

const percentMore = (cost, baseline) => 100 * (cost / baseline - 1);

export async function run(postgres, flags) {
  const figures = {};
  const rows = [];
  for (const name of flags.workloads) {
    const { prepare } = await import(`../workloads/${name}.js`);
    const workload = { name, prepare: (server) => prepare(server, { lockInOrder: true }) };
    const rounds = await compare(postgres, ['transactional', 'plugin'], workload, flags);
    printMeasurements(name, rounds);

    const { transactional: bare, plugin } = rounds;
    const timePercent = percentMore(medianOf(bare, 'rate'), medianOf(plugin, 'rate'));
    const cpuPercent = percentMore(medianOf(plugin, 'serverCpuMs'), medianOf(bare, 'serverCpuMs'));
    const byRound = plugin.map(({ rate }, round) => percentMore(bare[round].rate, rate));
    figures[name] = { timePercent, cpuPercent };
    rows.push([
      name,
      timePercent.toFixed(1),
      spread(byRound, 1),
      cpuPercent.toFixed(1),
      verdict(timePercent < TARGET_PERCENT),
    ]);
  }
  printTable(
    ["the plugin's cost", '% time', 'min–max', '% server CPU', `under ${TARGET_PERCENT}%`],
    rows,
  );
  return figures;
}
