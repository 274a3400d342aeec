import { Pool } from 'undici';

/** Posts over keep-alive connections. By undici's lowest level: it shares the server's cores. */
export function createClient(port, authorization) {
  const pool = new Pool(`http://127.0.0.1:${port}`, {
    headersTimeout: 60_000,
    bodyTimeout: 60_000,
  });
  const headers = ['content-type', 'application/json', 'authorization', authorization];
  return {
    /** Resolves to the response's bytes, if its status is 200. */
    post: (body) =>
      new Promise((resolve, reject) => {
        const chunks = [];
        let status;
        pool.dispatch(
          { path: '/graphql', method: 'POST', headers, body },
          {
            onRequestStart() {},
            onResponseStart: (_, statusCode) => void (status = statusCode),
            onResponseData: (_, chunk) => void chunks.push(chunk),
            onResponseError: (_, error) => reject(error),
            onResponseEnd() {
              const bytes = Buffer.concat(chunks);
              if (status === 200) resolve(bytes);
              else reject(new Error(`HTTP ${status}: ${bytes.subarray(0, 1000)}`));
            },
          },
        );
      }),
    close: () => pool.destroy(),
  };
}

export function requestBody(query, variables) {
  return JSON.stringify({ query, variables });
}

/** Throws if the response has errors. */
export function dataOf(bytes) {
  const { data, errors } = JSON.parse(bytes);
  if (errors) throw new Error(`The response has errors: ${JSON.stringify(errors.slice(0, 3))}`);
  return data;
}

export async function execute(server, query, variables) {
  return dataOf(await server.post(requestBody(query, variables)));
}
