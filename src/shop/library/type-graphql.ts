export * from 'graphql-unit-of-work/type-graphql';
