export type HookKind = 'beforeCommit' | 'atCommit' | 'afterCommit' | 'afterRollback';

/** The whole unit of work, or one savepoint in it: what is dropped if that part fails. */
export class Scope {
  readonly parent: Scope | undefined;
  readonly depth: number;
  readonly hooks: Record<HookKind, (() => unknown)[]> = {
    beforeCommit: [],
    atCommit: [],
    afterCommit: [],
    afterRollback: [],
  };

  rollbackOnly = false;
  state: 'open' | 'released' | 'undone' = 'open';
  readonly #waiting: (() => void)[] = [];

  constructor(parent?: Scope) {
    this.parent = parent;
    this.depth = parent ? parent.depth + 1 : 0;
  }

  closed(): Promise<void> {
    return new Promise((resolve) => this.#waiting.push(resolve));
  }

  close(state: 'released' | 'undone'): void {
    this.state = state;
    if (state === 'released' && this.parent) {
      this.parent.rollbackOnly ||= this.rollbackOnly;
      for (const kind of Object.keys(this.hooks) as HookKind[]) {
        this.parent.hooks[kind].push(...this.hooks[kind]);
      }
    }
    for (const wake of this.#waiting.splice(0)) wake();
  }
}

/** A transaction's savepoints form a stack, so only code in the innermost one may use it. */
export class Scopes {
  readonly root = new Scope();
  innermost = this.root;
  /** The scope of code that is in no savepoint block: the root, or a root field's savepoint. */
  base = this.root;

  /** The open scope that work begun in `scope` now belongs to. */
  resolve(scope: Scope | undefined): Scope {
    let open = scope ?? this.base;
    while (open.state === 'released') open = open.parent!;
    if (open.state === 'open') return open;
    throw new Error('This savepoint was rolled back. Await all work before its block returns.');
  }

  push(): Scope {
    return (this.innermost = new Scope(this.innermost));
  }

  pop(state: 'released' | 'undone'): void {
    const scope = this.innermost;
    this.innermost = scope.parent!;
    if (this.base === scope) this.base = this.innermost;
    scope.close(state);
  }
}
