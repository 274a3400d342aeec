import {
  getNamedType,
  getNullableType,
  isListType,
  isObjectType,
  isInterfaceType,
  Kind,
  valueFromASTUntyped,
  type DocumentNode,
  type FieldNode,
  type GraphQLNamedType,
  type GraphQLSchema,
  type OperationDefinitionNode,
  type SelectionSetNode,
} from 'graphql';
import { limitExceeded, LIMITS } from './limits.js';

const DEFAULT_PAGE_SIZE = 20;
/** A larger page is refused as bad input, which says more than a cost would. */
const MAX_PAGE_SIZE = 500;
const ASSUMED_LIST_LENGTH = 10;
/** Introspection's lists nest deeply but are short, so each field in it has a flat price. */
const INTROSPECTION_FIELD_COST = 200;

export interface Costed {
  readonly schema: GraphQLSchema;
  readonly document: DocumentNode;
  readonly operation: OperationDefinitionNode;
  readonly variables?: Readonly<Record<string, unknown>> | null;
}

/** Refuses an operation that could return too many values: each field counts once for each row above it. */
export function checkCost({ schema, document, operation, variables }: Costed): void {
  let cost = 0;

  function pageSize({ arguments: args = [] }: FieldNode): number {
    const sizes = args.flatMap(({ name, value }) => {
      if (name.value !== 'first' && name.value !== 'last') return [];
      if (value.kind !== Kind.VARIABLE) return [valueFromASTUntyped(value)];
      const { defaultValue } = operation.variableDefinitions!.find(
        ({ variable }) => variable.name.value === value.name.value,
      )!;
      const given = variables?.[value.name.value];
      return [given === undefined && defaultValue ? valueFromASTUntyped(defaultValue) : given];
    });
    const given = sizes.filter((size) => typeof size === 'number');
    return given.length > 0 ? Math.min(Math.max(1, ...given), MAX_PAGE_SIZE) : DEFAULT_PAGE_SIZE;
  }

  function add(
    { selections }: SelectionSetNode,
    type: GraphQLNamedType | null | undefined,
    rows: number,
    page?: number,
  ): void {
    for (const selection of selections) {
      if (selection.kind !== Kind.FIELD) {
        const fragment =
          selection.kind === Kind.INLINE_FRAGMENT
            ? selection
            : document.definitions.find(
                (each) =>
                  each.kind === Kind.FRAGMENT_DEFINITION &&
                  each.name.value === selection.name.value,
              );
        if (!fragment || !('typeCondition' in fragment || fragment.kind === Kind.INLINE_FRAGMENT))
          continue;
        const narrowed =
          type && fragment.typeCondition ? schema.getType(fragment.typeCondition.name.value) : type;
        cost++;
        add(fragment.selectionSet, narrowed, rows, page);
        continue;
      }
      cost += type ? rows : INTROSPECTION_FIELD_COST;
      if (cost > LIMITS.cost)
        throw limitExceeded(
          `The operation could return more than ${LIMITS.cost} values. Ask for smaller pages or fewer fields.`,
        );
      if (!selection.selectionSet) continue;
      const field =
        isObjectType(type) || isInterfaceType(type)
          ? type.getFields()[selection.name.value]
          : undefined;
      const size = field?.args.some(({ name }) => name === 'first')
        ? pageSize(selection)
        : undefined;
      const inner = field && getNamedType(field.type);
      if (field && isListType(getNullableType(field.type)))
        add(selection.selectionSet, inner, rows * (size ?? page ?? ASSUMED_LIST_LENGTH));
      else {
        // A page's rows are read even if only its count is selected.
        cost += rows * (size ?? 0);
        add(selection.selectionSet, inner, rows, size);
      }
    }
  }

  add(operation.selectionSet, schema.getRootType(operation.operation), 1);
}
