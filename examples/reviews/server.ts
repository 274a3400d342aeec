import { shopModules, startShop } from 'graphql-unit-of-work-shop';
import { reviewsModule } from './reviews-module.js';

export const shop = await startShop({ modules: [...shopModules, reviewsModule] });
