import { CodedError } from './coded-error.js';
import { isPostgresError, shielded } from './failures.js';
import type { Result, Statement } from './postgres-client.js';
import type { Work } from './work.js';

const QUOTED_OR_COMMENT = /'[^']*'|"[^"]*"|\$(\w*)\$[^]*?\$\1\$|--.*|\/\*[^]*?\*\//g;
const ENDS_THE_TRANSACTION =
  /(^|;)\s*(begin|start\s+transaction|commit|end|abort|rollback(?!\s+to\b))\b/i;
const MAY_WRITE = /\b(insert|(?<!for (no key )?)update|delete|merge|truncate|call|do)\b/i;

/** Every statement that the ORM, or a resolver through it, sends in a unit of work passes here. */
export async function runForOrm(work: Work, { text, values = [] }: Statement): Promise<Result> {
  try {
    const keywords = text.replace(QUOTED_OR_COMMENT, ' ');
    if (ENDS_THE_TRANSACTION.test(keywords)) throw controlRefused();
    if (text.includes('\0')) {
      // The ORM writes values into the text, where a NUL would cut the message short.
      const error = CodedError.badInput({
        field: 'input',
        message: 'must not contain a NUL character',
      });
      if (!work.readOnly) work.transaction.fail(error);
      throw error;
    }
    await work.flusher.flushFor(text);
    const alone = values.length > 0 || text.includes(';');
    const result = await work.query({ text, values, alone, fromOrm: true });
    work.viewChanges++;
    if (!work.flusher.isInside && MAY_WRITE.test(keywords)) work.directWrites++;
    return result;
  } catch (error) {
    throw isPostgresError(error) ? error : shielded(error as Error);
  }
}

export function controlRefused(): Error {
  return new Error(
    'The unit of work begins and ends the transaction. Use uow.savepoint(), uow.independent() or a manual field instead.',
  );
}
