export * from 'graphql-unit-of-work/outbox';
