export { TestKit, type TestKitOptions, type TestRequest, type TestResponse } from './test-kit.js';
