// The shop bundles the library, so another install of it would be a second copy, which knows nothing
// of the shop's units of work. Modules from outside import the shop's own copy from here.
export * from 'graphql-unit-of-work';
