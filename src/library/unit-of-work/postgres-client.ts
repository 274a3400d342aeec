// The parts of node-postgres that we use. The client comes from the ORM's pool, whose copy of the
// package need not be ours, so we describe it instead of importing it.

export type Row = Record<string, unknown>;

export interface Result {
  command: string;
  rowCount: number | null;
  rows: Row[];
}

export interface Statement {
  readonly text: string;
  readonly values?: readonly unknown[];
  /** Keep the plan on the connection. For text that recurs. */
  readonly prepare?: boolean;
  /** Leave it to node-postgres: several statements in one text, or values of any type. */
  readonly alone?: boolean;
  /** Reads one row by its key, so it is over quickly and may share a `LoneTrip`. */
  readonly brief?: boolean;
  /** Made by `packed`. */
  readonly packed?: boolean;
  /** Given to us by the ORM, which logs it itself. */
  readonly fromOrm?: boolean;
}

export interface Protocol {
  readonly stream: { cork(): void; uncork(): void; destroy(): void };
  query(text: string): void;
  close(message: { type: 'S'; name: string }): void;
  parse(message: { name: string; text: string }): void;
  bind(message: { statement: string; values: unknown[] }): void;
  describe(message: { type: 'P' }): void;
  execute(): void;
  sync(): void;
}

export interface PostgresClient {
  readonly host: string;
  readonly port: number;
  readonly processID: number;
  readonly secretKey: number;
  readonly connection: Protocol;
  getTypeParser(oid: number, format: 'text'): (text: string) => unknown;
  query(text: string, values?: readonly unknown[]): Promise<Result>;
  query(submittable: { submit(protocol: Protocol): void }): unknown;
}
