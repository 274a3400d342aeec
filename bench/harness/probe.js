// Loaded into every server, to answer the harness's questions about the process. Idle otherwise.
import { Session } from 'node:inspector/promises';

const inspector = new Session();

const ANSWERS = {
  cpuMs() {
    const { user, system } = process.cpuUsage();
    return (user + system) / 1000;
  },
  memory: () => process.memoryUsage(),
  async startProfile() {
    inspector.connect();
    await inspector.post('Profiler.enable');
    await inspector.post('Profiler.start');
  },
  async stopProfile() {
    const { profile } = await inspector.post('Profiler.stop');
    inspector.disconnect();
    return profile;
  },
};

process.on('message', async (question) => process.send({ answer: await ANSWERS[question]() }));
// No server outlives the harness, however that ends.
process.on('disconnect', () => process.exit());
