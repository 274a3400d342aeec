import { createHash } from 'node:crypto';
import type { GraphQLRequest } from '@apollo/server';
import type { EntitySchema } from '@mikro-orm/core';
import type { FormattedExecutionResult } from 'graphql';
import { findLibraryTable, libraryTable, type TableOptions } from '../repository/library-tables.js';
import { columnOf } from '../repository/table.js';
import { CodedError } from '../unit-of-work/coded-error.js';
import type { Work } from '../unit-of-work/work.js';
import { badHeader } from './errors.js';

const ENTITY = 'UnitOfWorkIdempotencyKey';
const DAY_MS = 24 * 60 * 60 * 1000;
/** One use of a key in this many clears up to twice as many expired ones, so they can't pile up. */
const PURGE_EVERY = 100;

/** The entity for idempotency keys, to list among the ORM's. Default table: `idempotency_keys`. */
export function idempotencyTable({
  schema,
  tableName = 'idempotency_keys',
}: TableOptions = {}): EntitySchema {
  return libraryTable(ENTITY, {
    schema,
    tableName,
    properties: {
      caller: { type: 'text', primary: true },
      key: { type: 'text', primary: true },
      fingerprint: { type: 'text' },
      // Text, because jsonb would reorder the fields.
      response: { type: 'text', nullable: true },
      expiresAt: { type: 'Date', index: true },
    },
  });
}

/** By table and database. */
const usesByDatabase = new WeakMap<object, Map<string, number>>();

/** A mutation's key. Its row is written in the mutation's transaction, and so shares its fate. */
export class IdempotencyKey {
  readonly #key: string;
  readonly #fingerprint: string;
  readonly #ttlMs: number;

  private constructor(key: string, fingerprint: string, ttlMs: number) {
    this.#key = key;
    this.#fingerprint = fingerprint;
    this.#ttlMs = ttlMs;
  }

  static of(
    {
      request,
      requestIsBatched,
      queryHash,
    }: { request: GraphQLRequest; requestIsBatched: boolean; queryHash: string },
    ttlMs = DAY_MS,
  ): IdempotencyKey | undefined {
    const header = request.http?.headers.get('idempotency-key');
    const own: unknown = request.extensions?.idempotencyKey;
    if (own == null && header !== undefined && requestIsBatched) {
      throw badHeader(
        'Idempotency-Key',
        'cannot serve a whole batch; give each mutation extensions.idempotencyKey',
      );
    }
    const key = own ?? header;
    if (key === undefined) return undefined;
    if (typeof key !== 'string' || !/^[ -~]{1,255}$/.test(key))
      throw badHeader('Idempotency-Key', 'must be 1 to 255 printable ASCII characters');
    const operation = JSON.stringify(
      [queryHash, request.operationName ?? null, request.variables ?? {}],
      sortKeys,
    );
    return new IdempotencyKey(
      key,
      createHash('sha256').update(operation).digest('base64url'),
      ttlMs,
    );
  }

  /** Takes the key, waiting for whoever has it now. Returns the response if it was used before. */
  async claim(work: Work): Promise<FormattedExecutionResult | undefined> {
    const { table, caller, key, fingerprint, response, expiresAt } = namesIn(work);
    const { rowCount } = await work.query({
      text: `insert into ${table} as used (${caller}, ${key}, ${fingerprint}, ${expiresAt})
        values ($1, $2, $3, now() + $4 * interval '1 millisecond')
        on conflict (${caller}, ${key}) do update
        set ${fingerprint} = excluded.${fingerprint}, ${expiresAt} = excluded.${expiresAt}
        where used.${expiresAt} <= now()`,
      values: [work.caller, this.#key, this.#fingerprint, this.#ttlMs],
      prepare: true,
    });
    if (rowCount === 1) return undefined;
    const { rows } = await work.query({
      text: `select ${fingerprint} as fingerprint, ${response} as response from ${table} where ${caller} = $1 and ${key} = $2`,
      values: [work.caller, this.#key],
      prepare: true,
    });
    if (rows[0]!.fingerprint === this.#fingerprint)
      return JSON.parse(rows[0]!.response as string) as FormattedExecutionResult;
    throw new CodedError(
      'IDEMPOTENCY_KEY_REUSED',
      'This idempotency key was used for another operation. Choose a new key.',
    );
  }

  async store(work: Work, result: FormattedExecutionResult): Promise<void> {
    const { table, caller, key, response, expiresAt } = namesIn(work);
    await work.query({
      text: `update ${table} set ${response} = $3 where ${caller} = $1 and ${key} = $2`,
      values: [work.caller, this.#key, JSON.stringify(result)],
      prepare: true,
    });
    const { database } = work.job.settings;
    const uses = usesByDatabase.get(database) ?? new Map<string, number>();
    const count = uses.get(table) ?? 0;
    usesByDatabase.set(database, uses.set(table, count + 1));
    if (count % PURGE_EVERY !== 0) return;
    await work.query({
      text: `delete from ${table} where (${caller}, ${key}) in (select ${caller}, ${key} from ${table}
        where ${expiresAt} < now() limit ${2 * PURGE_EVERY} for update skip locked)`,
    });
  }
}

function namesIn(
  work: Work,
): Record<'table' | 'caller' | 'key' | 'fingerprint' | 'response' | 'expiresAt', string> {
  const table = findLibraryTable(work.em, ENTITY, 'idempotencyTable');
  const columns = Object.fromEntries(
    table.columns.map((column) => [column.name, columnOf(column)]),
  );
  return { table: table.nameIn(work), ...columns } as ReturnType<typeof namesIn>;
}

function sortKeys(_: string, value: unknown): unknown {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return value;
  return Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)));
}
