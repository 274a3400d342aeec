import {
  getNamedType,
  getVariableValues,
  isScalarType,
  isSpecifiedScalarType,
  Kind,
  TypeInfo,
  visit,
  visitWithTypeInfo,
  type ASTNode,
  type DocumentNode,
  type ExecutionResult,
  type GraphQLSchema,
  type OperationDefinitionNode,
  type SelectionSetNode,
} from 'graphql';
import { withoutWrappers } from './instrument-schema.js';

/** Compiling blocks the event loop for a time that grows with the number of fields. */
const MAX_SELECTIONS = 300;

type Variables = Record<string, unknown> | undefined;
type Run = (
  rootValue: unknown,
  context: object,
  variables: Variables,
) => ExecutionResult | Promise<ExecutionResult>;

/** The `compileQueries` option. */
export interface CompileOptions {
  /** `compileQuery` from graphql-jit, which you install yourself. */
  readonly with: (schema: GraphQLSchema, document: DocumentNode, operationName?: string) => object;
  /** How often a query runs as usual before it is worth compiling. Default: 10. */
  readonly afterUses?: number;
}

/** One query of one document, compiled once it has proved common. */
export class CompiledQuery {
  readonly #schema: GraphQLSchema;
  readonly #document: DocumentNode;
  readonly #operation: OperationDefinitionNode;
  readonly #options: CompileOptions;
  #uses = 0;
  #run?: Run;

  constructor(
    schema: GraphQLSchema,
    document: DocumentNode,
    operation: OperationDefinitionNode,
    options: CompileOptions,
  ) {
    this.#schema = schema;
    this.#document = document;
    this.#operation = operation;
    this.#options = options;
  }

  /** Undefined if this use is to go the ordinary way, which also words any error in the variables. */
  forUse(variables: Variables): Run | undefined {
    if (this.#uses++ === (this.#options.afterUses ?? 10)) this.#run = this.#compile();
    const definitions = this.#operation.variableDefinitions ?? [];
    const fits =
      this.#run &&
      !getVariableValues(this.#schema, definitions, variables ?? {}, { maxErrors: 1 }).errors;
    return fits ? this.#run : undefined;
  }

  #compile(): Run | undefined {
    if (!this.#isSmall() || this.#hasAwkwardText()) return undefined;
    const [schema, name] = [this.#schema, this.#operation.name?.value];
    try {
      const compiled = withoutWrappers(schema, () =>
        this.#options.with(schema, this.#document, name),
      );
      return (compiled as { query?: Run }).query;
    } catch {
      return undefined;
    }
  }

  #isSmall(): boolean {
    const sets: (SelectionSetNode | undefined)[] = [this.#operation.selectionSet];
    for (const set of sets) {
      for (const selection of set?.selections ?? []) {
        if (sets.length > MAX_SELECTIONS) return false;
        const holder =
          selection.kind === Kind.FRAGMENT_SPREAD
            ? this.#document.definitions.find(
                (each) =>
                  each.kind === Kind.FRAGMENT_DEFINITION &&
                  each.name.value === selection.name.value,
              )
            : selection;
        sets.push((holder as { selectionSet?: SelectionSetNode }).selectionSet);
      }
    }
    return true;
  }

  /**
   * The compiler writes names and literals into its code, where `__proto__` is no ordinary key and a
   * custom scalar's value may lose its class.
   */
  #hasAwkwardText(): boolean {
    const types = new TypeInfo(this.#schema);
    let found = false;
    const enter = (node: ASTNode): void => {
      found ||= node.kind === Kind.NAME && node.value === '__proto__';
      const type = getNamedType(types.getInputType());
      found ||= node.kind.endsWith('Value') && isScalarType(type) && !isSpecifiedScalarType(type);
    };
    visit(this.#document, visitWithTypeInfo(types, { enter }));
    return found;
  }
}
