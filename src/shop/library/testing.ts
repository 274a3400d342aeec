export * from 'graphql-unit-of-work/testing';
