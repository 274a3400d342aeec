import { setTimeout as sleep } from 'node:timers/promises';

const CUSTOMERS = 8;
const PRODUCTS = 24;
const PATIENCE_MS = 120_000;
const NOTHING_WRITTEN = ['CONFLICT', 'TIMEOUT', 'UNAVAILABLE'];
const PLACE_ORDER = 'mutation ($input: PlaceOrderInput!) { placeOrder(input: $input) { id } }';

const addressAt = (street) => ({ street, city: 'Ghent', country: 'Belgium' });

async function post(url, query, variables, headers) {
  const response = await fetch(url, {
    method: 'POST',
    headers: { 'content-type': 'application/json', ...headers },
    body: JSON.stringify({ query, variables }),
    signal: AbortSignal.timeout(PATIENCE_MS),
  });
  return response.json();
}

/** Buyers who resend an order, to the other server, for as long as its fate is in doubt. */
export class Clients {
  /** Each finished order: its `key` and `lines`, and its `id` or the code of its `refusal`. */
  ledger = [];
  /** By product id. */
  initialStock = new Map();
  counts = { unanswered: 0, commitUnknown: 0, replayed: 0 };
  #servers;
  #resendKeys;
  #customers = [];
  #started = 0;

  constructor(servers, { resendKeys }) {
    this.#servers = servers;
    this.#resendKeys = resendKeys;
  }

  /** The first product runs out on the way, so that some orders are refused. */
  async stockTheShop(orders) {
    for (let n = 0; n < CUSTOMERS; n++) {
      const input = { code: `C${n}`, companyName: `Deli ${n}`, address: addressAt('4 Mill Lane') };
      this.#customers.push(await this.#create('Customer', input));
    }
    for (let n = 0; n < PRODUCTS; n++) {
      const unitsInStock = n === 0 ? Math.ceil(orders / PRODUCTS) : 1_000_000;
      const input = { sku: `P${n}`, name: `Honey ${n}`, unitPrice: '4.50', unitsInStock };
      this.initialStock.set(await this.#create('Product', input), unitsInStock);
    }
  }

  /** One client, which places one order after another. */
  async buyWhile(goOn) {
    while (goOn()) this.ledger.push(await this.#place(this.#started++));
  }

  async #create(type, input) {
    const query = `mutation ($input: Create${type}Input!) { made: create${type}(input: $input) { id } }`;
    const { data, errors } = await post(this.#servers[0].url, query, { input });
    if (errors) throw new Error(JSON.stringify(errors));
    return data.made.id;
  }

  async #place(n) {
    const key = `order-${n}`;
    const products = [...this.initialStock.keys()];
    const lines = Array.from({ length: 1 + (Math.floor(n / PRODUCTS) % 3) }, (_, line) => ({
      productId: products[(n * 5 + line * 7) % PRODUCTS],
      quantity: 1 + ((n + line) % 5),
    }));
    // The order has no id of our choosing, which would stop a double by itself. Its street names it.
    const input = { customerId: this.#customers[n % CUSTOMERS], shipTo: addressAt(key), lines };
    const giveUpAt = Date.now() + PATIENCE_MS;
    for (let sent = 0; Date.now() < giveUpAt; sent++) {
      const { url } = this.#servers[(n + sent) % this.#servers.length];
      const headers = sent === 0 || this.#resendKeys ? { 'idempotency-key': key } : {};
      const answer = await post(url, PLACE_ORDER, { input }, headers).catch(() => undefined);
      const { status, replayed } = answer?.extensions?.transaction ?? {};
      const code = answer?.errors?.[0].extensions?.code;
      if (replayed) this.counts.replayed++;
      if (status === 'COMMITTED') return { key, lines, id: answer.data.placeOrder.id };

      if (!answer) this.counts.unanswered++;
      else if (status === 'UNKNOWN' && code === 'COMMIT_UNKNOWN') this.counts.commitUnknown++;
      else if (status !== 'ROLLED_BACK' || ![...NOTHING_WRITTEN, 'OUT_OF_STOCK'].includes(code))
        return { key, lines, unexpected: JSON.stringify(answer) };
      // "Nothing was written" is taken at its word, but says nothing of an earlier request.
      else if (sent === 0 || code === 'OUT_OF_STOCK') return { key, lines, refusal: code };
      await sleep(50);
    }
    return { key, lines, unexpected: `no outcome in ${PATIENCE_MS} ms` };
  }
}
